from .evaluation.backtest import backtest as backtest
from .examples import thyrion as thyrion
from .fredholm import FinitePortfolio as FinitePortfolio
from .fredholm import JointDensity as JointDensity
from .fredholm import JointTable as JointTable
from .fredholm import solve as solve
from .models.buhlmann_straub import BuhlmannStraub as BuhlmannStraub
from .models.crossed.model import Crossed as Crossed
from .models.evolutionary.model import Evolutionary as Evolutionary
from .models.hachemeister.model import Hachemeister as Hachemeister
from .models.hierarchical.model import Hierarchical as Hierarchical
from .models.iterative.model import Iterative as Iterative
from .models.limited_fluctuation import LimitedFluctuation as LimitedFluctuation
from .models.optimal.model import OptimalSemilinear as OptimalSemilinear
from .models.semilinear.model import Semilinear as Semilinear
from .models.shared.fit import load as load
from .panel import Panel as Panel
from .panel.engine.terms import Terms as Terms
from .simulation import simulate as simulate
from .support.errors import DataError as DataError
from .support.errors import FastcredWarning as FastcredWarning

__version__: str
