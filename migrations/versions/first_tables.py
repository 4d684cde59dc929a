"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

NAME = sa.String(128).with_variant(sa.String(128, collation="C"), "postgresql")
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", NAME, nullable=False),
        sa.Column("digest", NAME, nullable=False),
        sa.Column("role", sa.String(length=16), nullable=False),
        sa.Column("owner", NAME, nullable=True),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("revoked_at", TIME, nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_api_keys")),
        sa.UniqueConstraint("digest", name=op.f("uq_api_keys_digest")),
    )
    op.create_table(
        "audit_events",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("at", TIME, nullable=False),
        sa.Column("key_id", NAME, nullable=True),
        sa.Column("action", NAME, nullable=False),
        sa.Column("market_id", NAME, nullable=True),
        sa.Column("detail", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_audit_events")),
    )
    op.create_index(op.f("ix_audit_events_at_number"), "audit_events", ["at", "number"], unique=False)
    op.create_table(
        "markets",
        sa.Column("id", NAME, nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("scheduled", sa.Boolean(), nullable=False),
        sa.Column("inputs", SERIAL, nullable=False),
        sa.Column("closed_until", TIME, nullable=True),
        sa.Column("clear_from", TIME, nullable=True),
        sa.Column("dispatch_from", TIME, nullable=True),
        sa.Column("created_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_markets")),
    )
    op.create_table(
        "receipts",
        sa.Column("key_id", NAME, nullable=False),
        sa.Column("idempotency_key", NAME, nullable=False),
        sa.Column("fingerprint", NAME, nullable=False),
        sa.Column("status", sa.Integer(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("key_id", "idempotency_key", name=op.f("pk_receipts")),
    )
    op.create_index(op.f("ix_receipts_created_at"), "receipts", ["created_at"], unique=False)
    op.create_table(
        "forecasts",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("market_id", NAME, nullable=False),
        sa.Column("start", TIME, nullable=False),
        sa.Column("end", TIME, nullable=False),
        sa.Column("period_minutes", sa.Double(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("posted_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name=op.f("fk_forecasts_market_id")),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_forecasts")),
    )
    op.create_index(op.f("ix_forecasts_market_id_end"), "forecasts", ["market_id", "end"], unique=False)
    op.create_table(
        "jobs",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("id", NAME, nullable=False),
        sa.Column("stage", sa.String(length=16), nullable=False),
        sa.Column("status", sa.String(length=16), nullable=False),
        sa.Column("market_id", NAME, nullable=True),
        sa.Column("start", TIME, nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("key_id", NAME, nullable=True),
        sa.Column("owner", NAME, nullable=True),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("refused_inputs", SERIAL, nullable=True),
        sa.Column("deadline", TIME, nullable=True),
        sa.Column("token", sa.Integer(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("lease_until", sa.Double(), nullable=True),
        sa.Column("sent_at", sa.Double(), nullable=True),
        sa.Column("progress", sa.JSON(), nullable=True),
        sa.Column("summary", sa.JSON(), nullable=True),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("started_at", TIME, nullable=True),
        sa.Column("finished_at", TIME, nullable=True),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name=op.f("fk_jobs_market_id")),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_jobs")),
        sa.UniqueConstraint("id", name=op.f("uq_jobs_id")),
    )
    op.create_index(
        op.f("ix_jobs_market_id_start_number"), "jobs", ["market_id", "start", "number"], unique=False
    )
    op.create_index(op.f("ix_jobs_status"), "jobs", ["status"], unique=False)
    op.create_index(
        "uq_jobs_live",
        "jobs",
        ["market_id", "stage", "start"],
        unique=True,
        sqlite_where=sa.text("status IN ('queued', 'running')"),
        postgresql_where=sa.text("status IN ('queued', 'running')"),
    )
    op.create_table(
        "market_versions",
        sa.Column("market_id", NAME, nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("posted_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name=op.f("fk_market_versions_market_id")),
        sa.PrimaryKeyConstraint("market_id", "version", name=op.f("pk_market_versions")),
    )
    op.create_table(
        "missed_spans",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("market_id", NAME, nullable=False),
        sa.Column("stage", sa.String(length=16), nullable=False),
        sa.Column("start", TIME, nullable=False),
        sa.Column("end", TIME, nullable=False),
        sa.Column("noticed_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name=op.f("fk_missed_spans_market_id")),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_missed_spans")),
        sa.UniqueConstraint(
            "market_id", "start", "stage", name=op.f("uq_missed_spans_market_id_start_stage")
        ),
    )
    op.create_table(
        "offers",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("market_id", NAME, nullable=False),
        sa.Column("resource", NAME, nullable=False),
        sa.Column("owner", NAME, nullable=True),
        sa.Column("start", TIME, nullable=False),
        sa.Column("end", TIME, nullable=False),
        sa.Column("until", TIME, nullable=False),
        sa.Column("content", sa.JSON(), nullable=False),
        sa.Column("posted_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name=op.f("fk_offers_market_id")),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_offers")),
    )
    op.create_index(op.f("ix_offers_market_id_number"), "offers", ["market_id", "number"], unique=False)
    op.create_index(op.f("ix_offers_market_id_until"), "offers", ["market_id", "until"], unique=False)
    op.create_table(
        "outages",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("market_id", NAME, nullable=False),
        sa.Column("id", NAME, nullable=False),
        sa.Column("start", TIME, nullable=False),
        sa.Column("end", TIME, nullable=False),
        sa.Column("content", sa.JSON(), nullable=False),
        sa.Column("posted_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name=op.f("fk_outages_market_id")),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_outages")),
        sa.UniqueConstraint("market_id", "id", name=op.f("uq_outages_market_id_id")),
    )
    op.create_index(op.f("ix_outages_market_id_end"), "outages", ["market_id", "end"], unique=False)
    op.create_table(
        "series",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("market_id", NAME, nullable=False),
        sa.Column("resource", NAME, nullable=False),
        sa.Column("field", NAME, nullable=False),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name=op.f("fk_series_market_id")),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_series")),
        sa.UniqueConstraint(
            "market_id", "resource", "field", name=op.f("uq_series_market_id_resource_field")
        ),
    )
    op.create_table(
        "job_documents",
        sa.Column("job_id", NAME, nullable=False),
        sa.Column("kind", NAME, nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name=op.f("fk_job_documents_job_id")),
        sa.PrimaryKeyConstraint("job_id", "kind", name=op.f("pk_job_documents")),
    )
    op.create_table(
        "publications",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("market_id", NAME, nullable=False),
        sa.Column("stage", sa.String(length=16), nullable=False),
        sa.Column("start", TIME, nullable=False),
        sa.Column("end", TIME, nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("fallback", sa.Boolean(), nullable=False),
        sa.Column("job_id", NAME, nullable=False),
        sa.Column("horizon_end", TIME, nullable=False),
        sa.Column("record", sa.LargeBinary(), nullable=False),
        sa.Column("published_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name=op.f("fk_publications_job_id")),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name=op.f("fk_publications_market_id")),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_publications")),
        sa.UniqueConstraint(
            "market_id",
            "stage",
            "start",
            "version",
            name=op.f("uq_publications_market_id_stage_start_version"),
        ),
    )
    op.create_table(
        "readings",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("series", SERIAL, nullable=False),
        sa.Column("at", TIME, nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["series"], ["series.number"], name=op.f("fk_readings_series")),
        sa.PrimaryKeyConstraint("number", name=op.f("pk_readings")),
    )
    op.create_index(
        op.f("ix_readings_series_at_number"), "readings", ["series", "at", "number"], unique=False
    )
    op.create_table(
        "contracts",
        sa.Column("publication", SERIAL, nullable=False),
        sa.Column("resource", NAME, nullable=False),
        sa.Column("contract_mw", sa.Double(), nullable=False),
        sa.Column("expected_mw", sa.Double(), nullable=False),
        sa.Column("reserve_up_mw", sa.Double(), nullable=False),
        sa.Column("reserve_down_mw", sa.Double(), nullable=False),
        sa.Column("ramp_up_mw", sa.Double(), nullable=False),
        sa.Column("ramp_down_mw", sa.Double(), nullable=False),
        sa.Column("reserve_up_price", sa.Double(), nullable=True),
        sa.Column("reserve_down_price", sa.Double(), nullable=True),
        sa.Column("ramp_up_price", sa.Double(), nullable=True),
        sa.Column("ramp_down_price", sa.Double(), nullable=True),
        sa.Column("expected_unserved_mw", sa.Double(), nullable=True),
        sa.Column("min_mwh", sa.Double(), nullable=True),
        sa.Column("expected_mwh", sa.Double(), nullable=True),
        sa.Column("max_mwh", sa.Double(), nullable=True),
        sa.Column("stored_energy_price", sa.Double(), nullable=True),
        sa.Column("owner", NAME, nullable=True),
        sa.Column("location", NAME, nullable=False),
        sa.Column("on", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["publication"], ["publications.number"], name=op.f("fk_contracts_publication")
        ),
        sa.PrimaryKeyConstraint("publication", "resource", name=op.f("pk_contracts")),
    )
    op.create_table(
        "dispatches",
        sa.Column("publication", SERIAL, nullable=False),
        sa.Column("resource", NAME, nullable=False),
        sa.Column("mw", sa.Double(), nullable=False),
        sa.Column("out_of_band_mw", sa.Double(), nullable=False),
        sa.Column("unserved_mw", sa.Double(), nullable=True),
        sa.Column("mwh", sa.Double(), nullable=True),
        sa.Column("owner", NAME, nullable=True),
        sa.Column("location", NAME, nullable=False),
        sa.Column("on", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["publication"], ["publications.number"], name=op.f("fk_dispatches_publication")
        ),
        sa.PrimaryKeyConstraint("publication", "resource", name=op.f("pk_dispatches")),
    )
    op.create_table(
        "prices",
        sa.Column("publication", SERIAL, nullable=False),
        sa.Column("location", NAME, nullable=False),
        sa.Column("lmp", sa.Double(), nullable=False),
        sa.Column("energy", sa.Double(), nullable=False),
        sa.Column("congestion", sa.Double(), nullable=False),
        sa.Column("loss", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["publication"], ["publications.number"], name=op.f("fk_prices_publication")),
        sa.PrimaryKeyConstraint("publication", "location", name=op.f("pk_prices")),
    )
