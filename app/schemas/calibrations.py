"""POST /v1/calibrations."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import Schema, Share, Volatility
from app.schemas.files import FileOptions, IsoDate, Name
from app.schemas.problems import ResultWarning

# In calendar days. Christmas can close an exchange for six.
LONGEST_NIGHT = 6


class CalibrationOptions(FileOptions):
    start: IsoDate | None = None
    """First day to use, as an ISO date. Default: the file's first."""
    end: IsoDate | None = None
    """Last day to use, as an ISO date. Default: the file's last."""
    date_column: Name | None = None
    """Header, or number from 1, of the column of dates."""
    open_column: Name | None = None
    """Header, or number from 1, of the column of opening prices."""
    close_column: Name | None = None
    """Header, or number from 1, of the column of closing prices."""
    high_column: Name | None = None
    """Header, or number from 1, of the column of each day's highest price."""
    low_column: Name | None = None
    """Header, or number from 1, of the column of each day's lowest price."""
    longest_night: Annotated[int, Field(ge=1, le=366)] = LONGEST_NIGHT
    """Most calendar days between two rows that still count as one night, and not as missing rows. Default: 6."""


class FittedJump(Schema):
    probability: Share
    """Chance of a jump in one night; 0 where the data show none."""
    mean: Annotated[float, Field(ge=-1, le=1)]
    """Mean of the jump's log size."""
    std: Share
    """Standard deviation of the jump's log size."""


class FittedOvernight(Schema):
    volatility: Volatility
    """Annual volatility of a weekday night without its jump: the night's variance is its square / 252."""
    weekend_volatility: Volatility
    """The same where the next session is more than a calendar day later."""
    jump: FittedJump
    """The fat tail of a night."""


class FittedModel(Schema):
    type: Literal["black_scholes"]
    """The model's name."""
    volatility: Volatility
    """Annual volatility from open to close: a session's variance is its square / 252."""
    overnight: FittedOvernight
    """What happens from close to open."""


class GapLoss(Schema):
    """Mean loss a night on a long position, as a share of the close: 0.0001 is a basis point."""

    distance: float
    """How far the strike lies below the close, in log terms."""
    realised: float
    """The loss in the history, as a share of the close."""
    normal: float
    """The loss if every night were normal at `overnight_volatility`, as a share of the close."""
    fitted: float
    """The loss under `model`, as a share of the close."""


class Calibration(Schema):
    model: FittedModel
    """Ready to post as the `model` of a quote or a book."""
    observations: int
    """The number of nights fitted, each with the session after it."""
    start: date
    """The first day used."""
    end: date
    """The last day used."""
    day_volatility: float
    """Annual volatility from open to close."""
    overnight_volatility: float
    """Annual volatility from close to open in total: weekends and jumps included."""
    gap_losses: list[GapLoss]
    """Realised losses beside the model's, by distance."""
    warnings: list[ResultWarning]
    """Reasons to doubt the data, each with its cause."""
