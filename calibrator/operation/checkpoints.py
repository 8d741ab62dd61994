"""What one product has learned, as the archive keeps it."""

from collections.abc import Mapping
from functools import cached_property

from calibrator.core.errors import StoreError
from calibrator.core.hours import format_hour
from calibrator.site.products import Product
from calibrator.site.schedule import LATE_HOURS
from calibrator.store.encoding import NewerFormatError
from calibrator.store.folder import Folder
from calibrator.store.state import Checkpoint, load_checkpoints, save_checkpoints, state_key

STATE_LASTS_DAYS = 30  # or the spin-up, if longer; an older checkpoint would cost more to catch up than to replace


class Checkpoints:
    """By block. They are read when first needed."""

    def __init__(self, folder: Folder, product: Product) -> None:
        self._folder, self._product = folder, product
        self._key = state_key(product.name, product.fingerprint)

    @cached_property
    def _read(self) -> dict[int, Checkpoint] | StoreError:
        try:
            return load_checkpoints(self._folder, self._key)
        except StoreError as error:
            return error

    @property
    def _saved(self) -> dict[int, Checkpoint]:
        return {} if isinstance(self._read, StoreError) else self._read

    @property
    def damage(self) -> StoreError | None:
        """Why they cannot be read. That fails this product alone, and they are not overwritten."""
        return self._read if isinstance(self._read, StoreError) else None

    def usable(self, origin: int) -> dict[int, Checkpoint]:
        oldest = origin - 24 * max(self._product.settings.cycle.spin_up_days, STATE_LASTS_DAYS) - LATE_HOURS - 24
        return {block: saved for block, saved in self._saved.items() if oldest <= saved.hour <= origin}

    def check_behind(self, origin: int) -> None:
        """State cannot unlearn, and must not be replaced by that of an earlier time."""
        learned = max((checkpoint.hour for checkpoint in self._saved.values()), default=origin)
        if learned > origin:
            raise StoreError(
                f"{self._folder.name}/{self._key} has learned up to {format_hour(learned)}, past the cycle "
                f"{format_hour(origin)}; use `calibrator backtest` or another archive, or move that file away"
            )

    def only_under_other_settings(self) -> bool:
        keys = [f"state/{name}" for name in self._folder.names("state")]
        return self._key not in keys and any(key.startswith(f"state/{self._product.name}-") for key in keys)

    def start_afresh(self) -> None:
        """The next `save` replaces them all, even damaged ones, but not a later release's."""
        if isinstance(self.damage, NewerFormatError):
            raise self.damage
        self._read = {}

    def save(self, kept: Mapping[int, Checkpoint]) -> None:
        if kept:
            save_checkpoints(self._folder, self._key, together := {**self._saved, **kept})
            self._read = together
