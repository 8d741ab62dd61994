"""The base of every table in a site file."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo


class Section(BaseModel):
    """Frozen, and a misspelt key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)


def _from_site_folder(location: str, info: ValidationInfo) -> str:
    if "://" in location:
        return location
    folder, path = str((info.context or {}).get("folder", Path.cwd())), Path(location).expanduser()
    if "://" in folder and not path.is_absolute():
        return f"{folder}/{path}"
    return str(folder / path)


# A path or an fsspec URL. A relative path starts at the site file's folder.
Location = Annotated[str, Field(min_length=1), AfterValidator(_from_site_folder)]
