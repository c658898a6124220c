"""Settings, read from the environment."""

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from allocara.errors import Invalid


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ALLOCARA_", env_ignore_empty=True)

    database_url: str = "sqlite:///allocara.db"
    admin_token: SecretStr | None = None
    dask_scheduler: str | None = None
    precompile: bool = True
    threads: int | None = Field(None, ge=1, le=1024)


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        raise Invalid(f"ALLOCARA_{str(first['loc'][0]).upper()}: {first['msg']}.") from None
