BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('1');
CREATE TABLE answers (
	site TEXT NOT NULL, 
	hour BIGINT NOT NULL, 
	accepted BOOLEAN NOT NULL, 
	PRIMARY KEY (site, hour)
);
INSERT INTO "answers" VALUES('home1',1748887200,0);
CREATE TABLE cars (
	site TEXT NOT NULL, 
	driver TEXT NOT NULL, 
	since DOUBLE NOT NULL, 
	tag_digest TEXT, 
	battery_kwh DOUBLE NOT NULL, 
	preferences JSON NOT NULL, 
	PRIMARY KEY (site)
);
INSERT INTO "cars" VALUES('home1','d-home1',1748883600.0,NULL,60.0,'{"need_kwh": 20.0, "departure": "07:00", "comfort_slider": 0.5, "risk": 0.5, "trips": [{"name": "work", "kwh": 20.0, "optional": false}], "max_price": null, "charge_windows": "22:00-06:00", "accept_offers": true}');
CREATE TABLE chargers (
	name TEXT NOT NULL, 
	site TEXT NOT NULL, 
	rating_kw DOUBLE NOT NULL, 
	phase TEXT, 
	v2g BOOLEAN NOT NULL, 
	held_kw DOUBLE, 
	PRIMARY KEY (name)
);
INSERT INTO "chargers" VALUES('c-home1','home1',7.0,NULL,0,2.49);
CREATE TABLE credentials (
	role TEXT NOT NULL, 
	name TEXT NOT NULL, 
	digest TEXT NOT NULL, 
	PRIMARY KEY (role, name)
);
INSERT INTO "credentials" VALUES('operator','test','0a1c88e20b9233f25119da13a6f2ba62e373abb643f34e5b70d5fcc9e6514ef8');
INSERT INTO "credentials" VALUES('charger','c-home1','d51b969128c98b82bd5d5dc57e8739bd52484c9bbd979bee73e406d693660cbd');
INSERT INTO "credentials" VALUES('driver','d-home1','6b3bf07502ac30f4c29e6cd3e759b81053e3df1285fb93d033de14b737e93223');
CREATE TABLE events (
	id INTEGER NOT NULL, 
	time DOUBLE NOT NULL, 
	kind TEXT NOT NULL, 
	site TEXT NOT NULL, 
	cause TEXT NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE meter_values (
	stay INTEGER NOT NULL, 
	time DOUBLE NOT NULL, 
	import_wh DOUBLE NOT NULL, 
	export_wh DOUBLE NOT NULL, 
	import_shift_wh DOUBLE NOT NULL, 
	export_shift_wh DOUBLE NOT NULL, 
	fault TEXT NOT NULL, 
	PRIMARY KEY (stay, time, import_wh, export_wh)
);
INSERT INTO "meter_values" VALUES(1,1748883600.0,1000.0,0.0,0.0,0.0,'');
INSERT INTO "meter_values" VALUES(1,1748883750.0,1103.923,0.0,0.0,0.0,'');
INSERT INTO "meter_values" VALUES(1,1748883900.0,1207.846,0.0,0.0,0.0,'');
INSERT INTO "meter_values" VALUES(1,1748884050.0,1491.70975,0.0,0.0,0.0,'');
INSERT INTO "meter_values" VALUES(1,1748884200.0,1775.5735,0.0,0.0,0.0,'');
INSERT INTO "meter_values" VALUES(1,1748884350.0,2059.43725,0.0,0.0,0.0,'');
INSERT INTO "meter_values" VALUES(1,1748884500.0,2343.301,0.0,0.0,0.0,'');
INSERT INTO "meter_values" VALUES(1,1748884650.0,2627.16475,0.0,0.0,0.0,'');
INSERT INTO "meter_values" VALUES(1,1748884800.0,2911.0285,0.0,0.0,0.0,'');
CREATE TABLE plans (
	time BIGINT NOT NULL, 
	site TEXT NOT NULL, 
	asked_kw DOUBLE NOT NULL, 
	car_kw DOUBLE NOT NULL, 
	pv_kw DOUBLE NOT NULL, 
	import_kw DOUBLE, 
	export_kw DOUBLE, 
	PRIMARY KEY (time, site)
);
INSERT INTO "plans" VALUES(1748883900,'home1',7.0,6.78684106518921126394e+00,0.0,7.78684106518921126394e+00,0.0);
INSERT INTO "plans" VALUES(1748883900,'home2',0.0,0.0,3.0,0.7,2.8);
INSERT INTO "plans" VALUES(1748883900,'home3',0.0,0.0,0.0,0.5,0.0);
INSERT INTO "plans" VALUES(1748884200,'home1',7.0,6.78684106515661511593e+00,0.0,7.78684106515661511593e+00,0.0);
INSERT INTO "plans" VALUES(1748884200,'home2',0.0,0.0,3.0,0.7,2.8);
INSERT INTO "plans" VALUES(1748884200,'home3',0.0,0.0,0.0,0.5,0.0);
INSERT INTO "plans" VALUES(1748884500,'home1',7.0,6.78684106516245044815e+00,0.0,7.78684106516245044815e+00,0.0);
INSERT INTO "plans" VALUES(1748884500,'home2',0.0,0.0,3.0,0.7,2.8);
INSERT INTO "plans" VALUES(1748884500,'home3',0.0,0.0,0.0,0.5,0.0);
INSERT INTO "plans" VALUES(1748884800,'home1',7.0,6.78684106516828311583e+00,0.0,7.78684106516828311583e+00,0.0);
INSERT INTO "plans" VALUES(1748884800,'home2',0.0,0.0,3.0,0.7,2.8);
INSERT INTO "plans" VALUES(1748884800,'home3',0.0,0.0,0.0,0.5,0.0);
CREATE TABLE postings (
	entry BIGINT NOT NULL, 
	position INTEGER NOT NULL, 
	time BIGINT NOT NULL, 
	account TEXT NOT NULL, 
	units BIGINT NOT NULL, 
	reason TEXT NOT NULL, 
	PRIMARY KEY (entry, position)
);
INSERT INTO "postings" VALUES(1,0,1748883600,'site:home1',-94815,'grid import');
INSERT INTO "postings" VALUES(1,1,1748883600,'grid',94815,'grid import');
INSERT INTO "postings" VALUES(2,2,1748883600,'site:home2',46667,'grid export');
INSERT INTO "postings" VALUES(2,3,1748883600,'grid',-46667,'grid export');
INSERT INTO "postings" VALUES(3,0,1748883900,'site:home1',-67667,'peer trade');
INSERT INTO "postings" VALUES(3,1,1748883900,'site:home2',67667,'peer trade');
INSERT INTO "postings" VALUES(4,2,1748883900,'site:home1',-142903,'grid import');
INSERT INTO "postings" VALUES(4,3,1748883900,'grid',142903,'grid import');
INSERT INTO "postings" VALUES(5,0,1748884200,'site:home1',-67667,'peer trade');
INSERT INTO "postings" VALUES(5,1,1748884200,'site:home2',67667,'peer trade');
INSERT INTO "postings" VALUES(6,2,1748884200,'site:home1',-142903,'grid import');
INSERT INTO "postings" VALUES(6,3,1748884200,'grid',142903,'grid import');
CREATE TABLE prices (
	start DOUBLE NOT NULL, 
	"end" DOUBLE NOT NULL, 
	wholesale DOUBLE NOT NULL, 
	time_of_use DOUBLE, 
	feed_in DOUBLE, 
	PRIMARY KEY (start)
);
INSERT INTO "prices" VALUES(1748883600.0,1748887200.0,0.2,NULL,NULL);
CREATE TABLE readings (
	time DOUBLE NOT NULL, 
	site TEXT NOT NULL, 
	household_kw DOUBLE NOT NULL, 
	household_kvar DOUBLE NOT NULL, 
	pv_kw DOUBLE NOT NULL, 
	pv_available_kw DOUBLE NOT NULL, 
	PRIMARY KEY (time, site)
);
INSERT INTO "readings" VALUES(1748883600.0,'home2',0.2,6.57368210357726495685e-02,3.0,3.0);
INSERT INTO "readings" VALUES(1748883600.0,'home1',0.5,1.64342052589431603104e-01,0.0,0.0);
CREATE TABLE revisions (
	time BIGINT NOT NULL, 
	PRIMARY KEY (time)
);
CREATE TABLE settings (
	"key" TEXT NOT NULL, 
	value JSON NOT NULL, 
	PRIMARY KEY ("key")
);
INSERT INTO "settings" VALUES('owner','"aefa44cf4729463a94c2eb41ec8dcb42"');
INSERT INTO "settings" VALUES('time.step_minutes',5);
INSERT INTO "settings" VALUES('prices.currency','"EUR"');
INSERT INTO "settings" VALUES('scenario','{"format": 1, "mechanism": "p2p", "guard": "envelope", "seed": 0, "time": {"start": null, "days": null, "timezone": null, "step_minutes": 5}, "network": {"feeder": null, "homes": 3, "limit_kw": null, "nominal_v": null, "min_voltage_pu": 0.94, "max_voltage_pu": 1.1, "max_loading": 1.0}, "files": {"ratings": null, "sessions": null, "prices": null, "load": null, "pv": null, "reserve": null, "sites": null}, "households": {"source": null, "daily_kwh": 10.0, "power_factor": 0.95}, "pv": {"share": null, "rating_kw": 5.0, "latitude": null, "longitude": null, "weather": "varied", "curtail_at_negative_price": true}, "cars": {"share": 0.8, "placement": 0, "v2g_share": 0.5, "models": "same", "routine": "varied", "battery_kwh": 60.0, "charger_kw": 7.0, "charge_efficiency": 0.95, "discharge_efficiency": 0.95, "min_soc": 0.2, "target_soc": 0.8, "max_soc": 1.0, "daily_km": 50.0, "kwh_per_km": 0.18, "wear_cost": 0.01, "min_current_a": 6.0, "min_on_minutes": 10.0, "min_off_minutes": 10.0}, "batteries": {"share": 0.0, "capacity_kwh": 13.2, "power_kw": 5.0, "efficiency": 0.95, "wear_cost": 0.01}, "appliances": {"share": 0.0, "kinds": ["refrigerator", "washer", "dryer", "dishwasher", "air_conditioner"], "washer_hours": [10, 16], "washer_variance": [3, 4], "dryer_hours": [15, 21], "dryer_variance": [1, 5], "dishwasher_hours": [17, 23], "dishwasher_variance": [2, 2], "cooling_hours": [9, 21], "cooling_variance": [1, 2], "cooling_kw": 2.0, "set_point_c": 25.0, "comfort_band_c": 3.0, "outdoor_c": [22, 34]}, "prices": {"currency": null, "wholesale": {"00:00": 0.05, "04:00": 0.1, "17:00": 0.3, "22:00": 0.1}, "time_of_use": {"00:00": 0.05, "07:00": 0.1, "17:00": 0.18, "21:00": 0.05}, "add_wholesale": true, "spread": 0.0, "feed_in": null, "local": null, "undelivered": 1.0, "stored": null}, "forecast": {"source": "exact", "load_error": 0.0, "pv_error": 0.0, "price_error": 0.0, "early_departures": 0.0}, "cheapest": {"top_up": true, "discharge": true}, "p2p": {"bids": "equal", "discharge_margin": null, "reserve": "network"}, "transactive": {"slider_range": [0.0, 1.0], "inconvenience": 0.001, "smoothing": 0.001, "deadband": 0.008, "supply_curve": [[0.0, 0.0], [1.0, 0.03]], "limit_kw": null, "max_surcharge": 0.5, "forecast_gain": 0.1, "settled_within": 0.002, "warm_up_days": 0}, "slots": {"max_margin": 0.02, "car_weights": [0.7, 0.3], "aggregator_weights": [0.3, 0.7], "ranking_weights": [0.7, 0.2, 0.1], "car_strategy": 1.0, "aggregator_strategy": 1.0, "car_deadline": 50, "aggregator_deadline": 50, "min_utility": 0.01, "spare_hours": 2.0}, "vpp": {"solver": "exact", "offers": 16, "generations": 30, "plant": true, "households": "price_aware", "rounds": 100, "decay": 0.8, "tolerance": 0.01, "grid_discount": 0.3, "profit_weight": 0.1, "price_response": 0.5, "catch_up": 1.5, "warm_up_days": 0}, "robust": {"risk": 0.5, "budget": 1.0, "price_uncertainty": 0.1, "trip_uncertainty": 0.2, "plug_uncertainty_hours": 0.25, "signal_uncertainty": 0.1, "optional_trips": 0.0, "reserve_soc": 0.1, "depth_soc": 0.1, "neighbours": 10, "reserve_kw": 2.0, "reserve_share": 0.1, "reserve_price": null}, "envelope": {"shape": "range", "objective": "proportional", "favour_urgent": true, "reactive_power": false, "max_reactive_share": 0.44, "split": null}, "fixed": {"import_kw": null, "export_kw": null}, "live": {"household_peak_kw": 0.5, "margin_kw": 0.5, "default_kw": null, "stale_minutes": 20.0, "sample_seconds": 60}, "output": {"tables": "csv"}, "sites": []}');
CREATE TABLE sites (
	name TEXT NOT NULL, 
	label TEXT NOT NULL, 
	pv_kw DOUBLE NOT NULL, 
	metered BOOLEAN NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "sites" VALUES('home1','',0.0,1);
INSERT INTO "sites" VALUES('home2','Éole 2',4.0,1);
CREATE TABLE stays (
	id INTEGER NOT NULL, 
	charger TEXT NOT NULL, 
	reference TEXT NOT NULL, 
	site TEXT NOT NULL, 
	started DOUBLE NOT NULL, 
	ended DOUBLE, 
	stopped BOOLEAN NOT NULL, 
	authorised BOOLEAN NOT NULL, 
	need_kwh DOUBLE NOT NULL, 
	depart DOUBLE NOT NULL, 
	charge_now BOOLEAN NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "stays" VALUES(1,'c-home1','''2025-06-02T17:00:00.000Z/1000''','home1',1748883600.0,NULL,0,1,20.0,1748934000.0,0);
CREATE TABLE steps (
	time BIGINT NOT NULL, 
	wholesale DOUBLE NOT NULL, 
	time_of_use DOUBLE NOT NULL, 
	feed_in DOUBLE NOT NULL, 
	local DOUBLE NOT NULL, 
	settled BOOLEAN NOT NULL, 
	head_kw DOUBLE, 
	max_loading DOUBLE, 
	PRIMARY KEY (time)
);
INSERT INTO "steps" VALUES(1748883900,0.2,0.38,0.2,2.90000000000000035527e-01,1,4.5127309880770631878e+00,5.02065928961265561802e-01);
INSERT INTO "steps" VALUES(1748884200,0.2,0.38,0.2,2.90000000000000035527e-01,1,4.5127309880770631878e+00,5.02065928961265561802e-01);
INSERT INTO "steps" VALUES(1748883600,0.2,0.38,0.2,2.90000000000000035527e-01,1,1.94152004385938076191e-01,3.34500345332172308032e-02);
INSERT INTO "steps" VALUES(1748884500,0.2,0.38,0.2,2.90000000000000035527e-01,0,NULL,NULL);
INSERT INTO "steps" VALUES(1748884800,0.2,0.38,0.2,2.90000000000000035527e-01,0,NULL,NULL);
CREATE TABLE trades (
	time BIGINT NOT NULL, 
	number INTEGER NOT NULL, 
	buyer TEXT NOT NULL, 
	seller TEXT NOT NULL, 
	kwh DOUBLE NOT NULL, 
	price DOUBLE NOT NULL, 
	PRIMARY KEY (time, number)
);
INSERT INTO "trades" VALUES(1748883900,0,'home1','home2',2.33333333333333309278e-01,2.90000000000000035527e-01);
INSERT INTO "trades" VALUES(1748884200,0,'home1','home2',2.33333333333333309278e-01,2.90000000000000035527e-01);
CREATE TABLE usage (
	time BIGINT NOT NULL, 
	site TEXT NOT NULL, 
	household_kw DOUBLE NOT NULL, 
	household_kvar DOUBLE NOT NULL, 
	pv_kw DOUBLE NOT NULL, 
	pv_available_kw DOUBLE NOT NULL, 
	car_kw DOUBLE NOT NULL, 
	PRIMARY KEY (time, site)
);
INSERT INTO "usage" VALUES(1748883600,'home1',0.5,1.64342052589431603104e-01,0.0,0.0,2.494152);
INSERT INTO "usage" VALUES(1748883600,'home2',0.2,6.57368210357726495685e-02,3.0,3.0,0.0);
INSERT INTO "usage" VALUES(1748883600,'home3',0.0,0.0,0.0,0.0,0.0);
INSERT INTO "usage" VALUES(1748883900,'home1',0.5,1.64342052589431603104e-01,0.0,0.0,6.81273);
INSERT INTO "usage" VALUES(1748883900,'home2',0.2,6.57368210357726495685e-02,3.0,3.0,0.0);
INSERT INTO "usage" VALUES(1748883900,'home3',0.0,0.0,0.0,0.0,0.0);
INSERT INTO "usage" VALUES(1748884200,'home1',0.5,1.64342052589431603104e-01,0.0,0.0,6.81273);
INSERT INTO "usage" VALUES(1748884200,'home2',0.2,6.57368210357726495685e-02,3.0,3.0,0.0);
INSERT INTO "usage" VALUES(1748884200,'home3',0.0,0.0,0.0,0.0,0.0);
CREATE INDEX postings_by_account ON postings (account, time);
CREATE INDEX postings_by_time ON postings (time);
CREATE INDEX stays_by_end ON stays (ended);
CREATE UNIQUE INDEX stays_by_reference ON stays (charger, reference);
COMMIT;
