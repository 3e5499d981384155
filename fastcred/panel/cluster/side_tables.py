"""Survey the tables that come beside a panel, so that they are read as the panel is."""

from dataclasses import replace
from typing import Any

from fastcred.panel.cluster.pieces import open_pieces
from fastcred.panel.cluster.readings import Reading
from fastcred.panel.engine.building import Settings
from fastcred.panel.engine.renewals import check_renewals, renewal_roles
from fastcred.panel.engine.store import Request
from fastcred.panel.intake.claims import check_single_claims, claim_roles
from fastcred.values.period_scale import PeriodScale


def read_single_claims(data: Any, settings: Settings, panel: Reading, scale: PeriodScale) -> Reading:
    pieces = open_pieces(data, settings.side_options, settings.side_names)
    roles = claim_roles(settings.roles, settings.claim_size, settings.claim_date, pieces.names)
    reading = Reading.of(pieces, roles, settings.side_options).checked_by(check_single_claims)
    return reading.with_conventions(reading.parser.conventions.beside(panel.parser.conventions, scale))


def read_renewals(request: Request, settings: Settings, panel: Reading) -> Reading:
    pieces = open_pieces(request.renewals, settings.side_options, settings.side_names)
    roles = renewal_roles(settings.roles, panel.pieces.names, request.fit._needs(), pieces.names, request.current)
    reading = Reading.of(pieces, roles, settings.side_options)
    numeric = {name: evidence.numeric for name, evidence in panel.parser.conventions.factors.items()}
    conventions = replace(reading.parser.conventions, numeric_factors=numeric)
    return reading.with_conventions(conventions).checked_by(check_renewals)
