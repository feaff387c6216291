"""What the engine prices."""

from lbframework import Asian, Lookback
from lbframework.models import JumpDiffusion, Lognormal

Option = Lookback | Asian
Dynamics = Lognormal | JumpDiffusion
