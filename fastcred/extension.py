"""What a model outside this package builds on. See docs/adding-a-model.md."""

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, Totals
from fastcred.core.portfolio import TooLittleData
from fastcred.core.rating_tables import Tables
from fastcred.core.timeline import Timeline, survey_timeline
from fastcred.models.registry import register
from fastcred.models.shared.charts import CredibilityChart, LineChart, Scene
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.model import Model
from fastcred.models.shared.portfolio import survey_portfolio

__all__ = [
    "Block",
    "CredibilityChart",
    "Estimation",
    "Fit",
    "LineChart",
    "Model",
    "Needs",
    "Outline",
    "Scene",
    "Tables",
    "Timeline",
    "TooLittleData",
    "Totals",
    "register",
    "survey_portfolio",
    "survey_timeline",
]
