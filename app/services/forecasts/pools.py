"""Chooses the pooled constants that a forecast uses: the shipped ones, or the caller's."""

from app.schemas.base import parse
from app.schemas.forecast_constants import SavedConstants
from app.schemas.forecasts import ForecastOptions
from engines.errors import InputError
from engines.forecast.constants import PoolConstants, PoolName, shipped_constants


def pool_for(options: ForecastOptions) -> PoolName:
    """Name the pool of series to which this history belongs."""
    if not options.earnings:
        return options.kind
    if options.kind != "share":
        raise InputError("earnings", "Only a share has reports: remove these dates, or set `kind=share`.")
    return "share_with_earnings"


def constants_for(options: ForecastOptions) -> PoolConstants:
    """Give that pool's constants, from `options.constants` if it is set."""
    pool = pool_for(options)
    if options.constants is None:
        return shipped_constants(pool)
    try:
        saved = parse(SavedConstants, options.constants.encode(errors="replace"))
    except InputError as error:
        fault = error.faults[0]
        where = "" if fault.field == "body" else f"In {fault.field}: "
        raise InputError("constants", f"{where}{fault.message} Give what `fit-constants --json` wrote.") from None
    if pool not in saved.pools:
        raise InputError(
            "constants",
            f"These constants are for {', '.join(saved.pools) or 'no pool'}, and this forecast needs {pool}. "
            "Fit them to series of that kind, or leave them out.",
        )
    constants = PoolConstants.of(saved.pools[pool].model_dump())
    if options.earnings and not all(each.night.earnings for each in constants):
        raise InputError("constants", f"Give both sets of {pool} a `night.earnings`, to size a report from.")
    return constants
