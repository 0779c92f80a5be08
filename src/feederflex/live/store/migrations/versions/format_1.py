"""The first format."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "answers",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("hour", sa.BigInteger(), nullable=False),
        sa.Column("accepted", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("site", "hour"),
    )
    op.create_table(
        "cars",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("driver", sa.Text(), nullable=False),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("tag_digest", sa.Text(), nullable=True),
        sa.Column("battery_kwh", sa.Double(), nullable=False),
        sa.Column("preferences", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("site"),
    )
    op.create_table(
        "chargers",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("rating_kw", sa.Double(), nullable=False),
        sa.Column("phase", sa.Text(), nullable=True),
        sa.Column("v2g", sa.Boolean(), nullable=False),
        sa.Column("held_kw", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "credentials",
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("role", "name"),
    )
    op.create_table(
        "events",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "meter_values",
        sa.Column("stay", sa.Integer(), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("import_wh", sa.Double(), nullable=False),
        sa.Column("export_wh", sa.Double(), nullable=False),
        sa.Column("import_shift_wh", sa.Double(), nullable=False),
        sa.Column("export_shift_wh", sa.Double(), nullable=False),
        sa.Column("fault", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("stay", "time", "import_wh", "export_wh"),
    )
    op.create_table(
        "plans",
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("asked_kw", sa.Double(), nullable=False),
        sa.Column("car_kw", sa.Double(), nullable=False),
        sa.Column("pv_kw", sa.Double(), nullable=False),
        sa.Column("import_kw", sa.Double(), nullable=True),
        sa.Column("export_kw", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("time", "site"),
    )
    op.create_table(
        "postings",
        sa.Column("entry", sa.BigInteger(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.Column("account", sa.Text(), nullable=False),
        sa.Column("units", sa.BigInteger(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("entry", "position"),
    )
    op.create_index("postings_by_account", "postings", ["account", "time"], unique=False)
    op.create_index("postings_by_time", "postings", ["time"], unique=False)
    op.create_table(
        "prices",
        sa.Column("start", sa.Double(), nullable=False),
        sa.Column("end", sa.Double(), nullable=False),
        sa.Column("wholesale", sa.Double(), nullable=False),
        sa.Column("time_of_use", sa.Double(), nullable=True),
        sa.Column("feed_in", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("start"),
    )
    op.create_table(
        "readings",
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("household_kw", sa.Double(), nullable=False),
        sa.Column("household_kvar", sa.Double(), nullable=False),
        sa.Column("pv_kw", sa.Double(), nullable=False),
        sa.Column("pv_available_kw", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("time", "site"),
    )
    op.create_table(
        "revisions",
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("time"),
    )
    op.create_table(
        "settings",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("value", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_table(
        "sites",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("pv_kw", sa.Double(), nullable=False),
        sa.Column("metered", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "stays",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("charger", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("started", sa.Double(), nullable=False),
        sa.Column("ended", sa.Double(), nullable=True),
        sa.Column("stopped", sa.Boolean(), nullable=False),
        sa.Column("authorised", sa.Boolean(), nullable=False),
        sa.Column("need_kwh", sa.Double(), nullable=False),
        sa.Column("depart", sa.Double(), nullable=False),
        sa.Column("charge_now", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("stays_by_end", "stays", ["ended"], unique=False)
    op.create_index("stays_by_reference", "stays", ["charger", "reference"], unique=True)
    op.create_table(
        "steps",
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.Column("wholesale", sa.Double(), nullable=False),
        sa.Column("time_of_use", sa.Double(), nullable=False),
        sa.Column("feed_in", sa.Double(), nullable=False),
        sa.Column("local", sa.Double(), nullable=False),
        sa.Column("settled", sa.Boolean(), nullable=False),
        sa.Column("head_kw", sa.Double(), nullable=True),
        sa.Column("max_loading", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("time"),
    )
    op.create_table(
        "trades",
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("buyer", sa.Text(), nullable=False),
        sa.Column("seller", sa.Text(), nullable=False),
        sa.Column("kwh", sa.Double(), nullable=False),
        sa.Column("price", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("time", "number"),
    )
    op.create_table(
        "usage",
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("household_kw", sa.Double(), nullable=False),
        sa.Column("household_kvar", sa.Double(), nullable=False),
        sa.Column("pv_kw", sa.Double(), nullable=False),
        sa.Column("pv_available_kw", sa.Double(), nullable=False),
        sa.Column("car_kw", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("time", "site"),
    )
