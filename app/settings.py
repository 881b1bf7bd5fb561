"""Settings, read from `TURBOQUOTE_*` environment variables."""

from functools import cache

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

MEBIBYTE = 1 << 20


class Limits(BaseSettings):
    """What a request may ask for. Workers read these too, so they come from the environment alone."""

    model_config = SettingsConfigDict(env_prefix="TURBOQUOTE_", frozen=True)

    max_body_bytes: int = Field(128 * MEBIBYTE, gt=0, description="Bytes in a book or a batch.")
    max_quote_bytes: int = Field(2 * MEBIBYTE, gt=0, description="Bytes in a quote or a profile.")
    max_file_bytes: int = Field(64 * MEBIBYTE, gt=0, description="Bytes in a CSV or xlsx file.")
    max_nesting: int = Field(32, gt=0, description="Depth of JSON lists and objects.")
    max_paths: int = Field(2_000_000_000, gt=0, description="Paths in a simulation.")
    max_steps: int = Field(50_000, gt=0, description="Steps in a path, nights and fixings included.")
    max_assets: int = Field(50, gt=0, description="Assets in a contract.")
    max_fixings: int = Field(20_000, gt=0, description="Fixings in a contract.")
    max_jump_intensity: float = Field(100_000.0, gt=0, description="Jumps a year.")
    max_expiry_years: float = Field(50.0, gt=0, description="Years to expiry.")
    max_grid_nodes: int = Field(20_000, gt=0, description="Nodes in the grid.")
    max_rows: int = Field(500_000, gt=0, description="Rows in a book or a file.")
    max_batch_quotes: int = Field(10_000, gt=0, description="Quotes in a batch.")
    max_profile_points: int = Field(20_000, gt=0, description="Spots x times in a profile.")
    max_work: float = Field(1e11, gt=0, description="Paths x steps x assets x bumped runs in a request.")


@cache
def limits() -> Limits:
    return Limits()
