"""Which products have which cycles still to publish."""

from calibrator.core.errors import SettingsError
from calibrator.core.hours import format_hour
from calibrator.operation.health import read_health
from calibrator.operation.site import Site
from calibrator.operation.upkeep import has_forecast
from calibrator.site.products import Product
from calibrator.site.schedule import latest_origin, origins_between

MOST_LAG_HOURS = 7 * 24  # how far one model is caught up behind the others, whose newest cycle waits for it


def plan_cycles(site: Site, first: int, last: int) -> dict[int, list[Product]]:
    """The products to publish at each origin, in order. One that was published but never recorded has none."""
    _check_order(site, first, last)
    products = {product.name: product for product in site.products}
    newest = {name: site.stores[name].origins[-1] for name in products if site.stores[name].origins}
    floor = max(newest.values(), default=first) - MOST_LAG_HOURS
    starts = {name: max(newest[name] + 1, min(floor, last)) if name in newest else first for name in products}
    origins = origins_between(min(starts.values()), last, site.settings.cycle.hours)
    for name, start in starts.items():
        if own := [origin for origin in origins if origin >= start]:
            for zone in site.zones_of(products[name].variable):
                zone.checkpoints[name].check_behind(own[0])
    if not origins and last in newest.values() and read_health(site.archive).get("origin", "") < format_hour(last):
        return {last: []}
    return {origin: [products[name] for name, start in starts.items() if origin >= start] for origin in origins}


def _check_order(site: Site, first: int, last: int) -> None:
    """Refuse a cycle that could be made, but that every store has passed."""
    stores = [site.stores[product.name] for product in site.products]
    if not all(store.origins for store in stores):
        return
    before = latest_origin(min(store.origins[0] for store in stores) - 1, site.settings.cycle.hours)
    passed = all(store.origins[-1] > last and last not in store.origins for store in stores)
    if passed or (
        first <= before and any(has_forecast(site, variable, before) for variable in site.settings.cycle.targets)
    ):
        raise SettingsError(
            f"{stores[0].location} reaches {format_hour(stores[0].origins[-1])} without "
            f"{format_hour(last if passed else before)}, and cycles are published in order; use `calibrator backtest`, "
            "or a new archive and another place to publish"
        )
