"""The members: sites, chargers and drivers, as stored."""

from collections import defaultdict
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

from sqlalchemy import Connection, Table, select

from feederflex.errors import InputError, some_of
from feederflex.inputs.scenario.settings import SiteSettings
from feederflex.live.model.plant import Plant, Seat
from feederflex.live.model.preferences import Preferences
from feederflex.live.model.records import Car, Connector, Site, Station
from feederflex.live.shared.access import digest_of
from feederflex.live.store import schema
from feederflex.model.sites import Sites


def tag_digest(tag: str) -> str:
    return digest_of(tag.strip().upper())


@dataclass(frozen=True)
class Layout:
    """The members at one moment, as tables, with each connector's row among the cars."""

    sites: Sites
    rows: dict[Connector, int]

    @cached_property
    def named(self) -> dict[tuple[str, int], Connector]:
        return {(own.station.name, own.number): own for own in self.rows}

    def __deepcopy__(self, _: Any) -> Self:
        return self


class Register:
    """Sites, chargers and cars are each by their name, which for a car is its driver's.

    Attributes:
        street_kw: What all sites together may always import, as far as a network operator goes.
    """

    def __init__(self, connection: Connection, plant: Plant) -> None:
        def rows(table: Table) -> list[dict[str, Any]]:
            ordered = select(table).order_by(*table.primary_key)
            return [dict(row) for row in connection.execute(ordered).mappings()]

        self._plant, self.street_kw = plant, float("inf")
        self.sites = {row["name"]: Site(**row) for row in rows(schema.sites)}
        if lost := self.sites.keys() - plant.index.keys():
            raise InputError(
                f"The database has the sites {some_of(sorted(lost))}, which the feeder "
                f"'{plant.feeder.name}' lacks. Name the scenario that it was used with."
            )
        self.stations: dict[str, Station] = {}
        self.cars: dict[str, Car] = {}
        self._stations_at: dict[str, dict[str, Station]] = defaultdict(dict)
        self._cars_at: dict[str, dict[str, Car]] = defaultdict(dict)
        self._stated: dict[str, SiteSettings] = {}
        for row in rows(schema.chargers):
            self.add_station(Station(**row))
        for row in rows(schema.cars):
            self.put_car(Car(preferences=Preferences(**row.pop("preferences")), **row))

    def add_station(self, station: Station) -> None:
        self.stations[station.name] = self._stations_at[station.site][station.name] = station

    def remove_station(self, name: str) -> None:
        del self._stations_at[self.stations.pop(name).site][name]

    def put_car(self, car: Car) -> None:
        self.cars[car.driver] = self._cars_at[car.site][car.driver] = car
        self._stated.pop(car.driver, None)

    def remove_car(self, driver: str) -> None:
        del self._cars_at[self.cars.pop(driver).site][driver]
        self._stated.pop(driver, None)

    def stated(self, car: Car) -> SiteSettings:
        """Its driver's preferences, as mechanisms are told them."""
        if car.driver not in self._stated:
            self._stated[car.driver] = self._plant.declarations.as_stated(car.preferences, car.site)
        return self._stated[car.driver]

    def cars_at(self, site: str) -> list[Car]:
        return list(self._cars_at.get(site, {}).values())

    def connectors(self, site: str | None = None) -> list[Connector]:
        stations = self.stations if site is None else self._stations_at.get(site, {})
        return [own for station in stations.values() for own in station.connectors.values()]

    def connector(self, charger: str, number: int) -> Connector | None:
        station = self.stations.get(charger)
        return station.connectors.get(number) if station else None

    def default_kw(self, station: Station) -> float:
        connectors = len(self.connectors(station.site))
        return self._plant.default_kw(station, self.sites[station.site], connectors, self.street_kw)

    def usual_cars(self, station: Station) -> list[Car]:
        """Those whose own it is, or else those of its site that have none."""
        cars = self.cars_at(station.site)
        own = [car for car in cars if car.charger == station.name]
        return own or [car for car in cars if car.charger not in self.stations]

    def car_with(self, tag: str | None, station: Station) -> Car | None:
        """The card's holder at this site; or else the charger's one driver who has no card."""
        digest = tag_digest(tag or "")
        holders = [car for car in self.cars_at(station.site) if digest in (car.cards or ())]
        cars = holders or [car for car in self.usual_cars(station) if car.cards is None]
        return cars[0] if len(cars) == 1 else None

    def car_on(self, connector: Connector) -> Car | None:
        """The one that is there; or with none, the only one that usually is."""
        if connector.visit:
            return self.cars.get(connector.visit.driver or "")
        cars = self.usual_cars(connector.station)
        return cars[0] if len(cars) == 1 else None

    def connector_of(self, car: Car) -> Connector | None:
        """Where it last plugged in, if it is still there; or else where it likely will."""
        connectors = self.connectors(car.site)
        visits = {c: c.visit for c in connectors if c.visit and c.visit.driver == car.driver}
        if visits:
            return max(visits, key=lambda connector: visits[connector].started)
        is_alone = len(self.cars_at(car.site)) == 1
        free = [c for c in connectors if not c.visit or (is_alone and not c.visit.driver)]
        return min(free, key=lambda own: own.station.name != car.charger, default=None)

    def layout(self) -> Layout:
        connectors = self.connectors()
        sites, rows = self._plant.equipped(self.sites.values(), list(map(self.seat, connectors)))
        return Layout(sites, dict(zip(connectors, rows, strict=True)))

    def seat(self, connector: Connector) -> Seat:
        """It does not change with the visitor, so it has the largest battery that may come."""
        station, cars = connector.station, self._cars_at[connector.site].values()
        battery_kwh = max((car.battery_kwh for car in cars), default=None)
        return Seat(station.site, station.rating_kw, station.phase, station.v2g, battery_kwh)


def stored_part(record: Any, table: Table) -> dict[str, Any]:
    """The fields of a record that a table holds."""
    row = {f.name: getattr(record, f.name) for f in fields(record) if f.name in table.columns}
    return {
        k: v.model_dump(mode="json") if isinstance(v, Preferences) else v for k, v in row.items()
    }
