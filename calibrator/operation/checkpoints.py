"""What one product has learned, as the archive keeps it."""

from collections.abc import Mapping
from functools import cached_property

from calibrator.core.errors import StoreError
from calibrator.core.hours import format_hour
from calibrator.site.products import Product
from calibrator.site.schedule import LATE_HOURS
from calibrator.store.archive import Archive
from calibrator.store.state import Checkpoint, checkpoint_hours, load_checkpoints, save_checkpoints, state_key

STATE_LASTS_DAYS = 30  # or the spin-up, if longer; an older checkpoint would cost more to catch up than to replace


class Checkpoints:
    """Those of one zone, by block. Only their hours stay in memory."""

    def __init__(self, archive: Archive, product: Product) -> None:
        self._folder, self._product, self._prefix = archive.folder, product, archive.prefix
        self._key = archive.prefix + state_key(product.name, product.fingerprint)

    @cached_property
    def _hours(self) -> dict[int, int]:
        return checkpoint_hours(self._folder, self._key)

    def usable_hours(self, origin: int) -> dict[int, int]:
        return {block: hour for block, hour in self._hours.items() if self.is_usable(hour, origin)}

    def is_usable(self, hour: int, origin: int) -> bool:
        days = max(self._product.settings.cycle.spin_up_days, STATE_LASTS_DAYS)
        return origin - 24 * days - LATE_HOURS - 24 <= hour <= origin

    def check_behind(self, origin: int) -> None:
        """State cannot unlearn, and must not be replaced by that of an earlier time."""
        if (learned := max(self._hours.values(), default=origin)) > origin:
            raise StoreError(
                f"{self._folder.name}/{self._key} has learned up to {format_hour(learned)}, past the cycle "
                f"{format_hour(origin)}; use `calibrator backtest` or another archive, or move that file away"
            )

    def only_under_other_settings(self) -> bool:
        names = self._folder.names(f"{self._prefix}state")
        own = self._key.rpartition("/")[2]
        return own not in names and any(name.startswith(f"{self._product.name}-") for name in names)

    def load(self) -> dict[int, Checkpoint]:
        return load_checkpoints(self._folder, self._key)

    def save(self, checkpoints: Mapping[int, Checkpoint]) -> None:
        save_checkpoints(self._folder, self._key, checkpoints)
        self._hours = {block: checkpoint.hour for block, checkpoint in checkpoints.items()}
