"""From a history of daily prices to a forecast of the coming nights, and from many histories to its constants."""

from app.services.forecasts.answer import forecast, forecast_json

__all__ = ["forecast", "forecast_json"]
