"""From a history of daily prices to a model."""

from app.schemas.base import HIGHEST_VOLATILITY
from app.schemas.calibrations import (
    Calibration,
    CalibrationOptions,
    FittedJump,
    FittedModel,
    FittedOvernight,
    GapLoss,
)
from app.schemas.problems import warnings_of
from app.tables.history.read import read_history
from app.tables.history.returns import log_returns
from engines.calibration.fit import NightModel, annual_volatility, fit_nights
from engines.calibration.gap_losses import expected_gap_loss, realised_gap_loss
from engines.errors import InputError

DISTANCES = (0.005, 0.01, 0.02, 0.03)


def calibrate(data: bytes, options: CalibrationOptions) -> Calibration:
    """Fit the trading-clock model to the daily opens and closes in a CSV file or a workbook."""
    history = read_history(data, options)
    returns = log_returns(history.sessions, options.longest_night)
    day_volatility, overnight_volatility = annual_volatility(returns.days), annual_volatility(returns.nights)
    fitted = fit_nights(returns.nights, returns.weekend)
    normal = NightModel(overnight_volatility, overnight_volatility)
    weekend_share = float(returns.weekend.mean())
    notices = [*returns.notices, *history.notices]
    return Calibration(
        model=_model(day_volatility, fitted),
        observations=returns.nights.size,
        start=returns.start,
        end=returns.end,
        day_volatility=day_volatility,
        overnight_volatility=overnight_volatility,
        gap_losses=[
            GapLoss(
                distance=distance,
                realised=realised_gap_loss(returns.nights, distance),
                normal=expected_gap_loss(normal, weekend_share, distance),
                fitted=expected_gap_loss(fitted, weekend_share, distance),
            )
            for distance in DISTANCES
        ],
        warnings=warnings_of(notices),
    )


def calibration_json(data: bytes, options: CalibrationOptions) -> bytes:
    """Give the calibration as the route answers it."""
    return calibrate(data, options).model_dump_json().encode()


def check_volatility(highest: float) -> None:
    """Refuse a history whose highest volatility is beyond what a model may have."""
    if highest > HIGHEST_VOLATILITY:
        raise InputError(
            "body",
            f"These prices give a volatility of {highest:.0%} a year, where a model may have "
            f"{HIGHEST_VOLATILITY:.0%}. Check that `open_column` and `close_column` hold the right prices.",
        )


def _model(day_volatility: float, night: NightModel) -> FittedModel:
    check_volatility(max(day_volatility, night.volatility, night.weekend_volatility))
    jump = FittedJump(probability=night.jump_probability, mean=night.jump_mean, std=night.jump_std)
    overnight = FittedOvernight(volatility=night.volatility, weekend_volatility=night.weekend_volatility, jump=jump)
    return FittedModel(type="black_scholes", volatility=day_volatility, overnight=overnight)
