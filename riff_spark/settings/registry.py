"""Settings of the commands that work on MLflow alone."""

from pydantic import Field, field_validator

from riff_spark.settings.common import Settings


class ModelSettings(Settings):
    model_name: str = Field(description="the registered model; catalog.schema.name under Unity Catalog")

    @field_validator("model_name")
    @classmethod
    def _fits_an_address(cls, name: str) -> str:
        if not name.strip() or set(name) & set('/:@?#%"\\'):
            raise ValueError('it must fit in models:/NAME@champion, so not be empty or hold any of / : @ ? # % " \\')
        return name


class RollbackSettings(ModelSettings):
    lift: bool = Field(False, description="change no champion, but let nights bring back what rollbacks removed")


class PromoteSettings(ModelSettings):
    model_version: int | None = Field(None, ge=1, description="the version to promote (default: the challenger)")


class CompareSettings(Settings):
    experiment: str | None = Field(None, description="MLflow experiment name")
    limit: int = Field(50, ge=1, le=1000, description="how many of the newest runs to compare")
    as_json: bool = Field(False, alias="json", description="print JSON")
