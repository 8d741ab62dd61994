import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from calibrator.core.sites import Sites
from calibrator.engine.blocks import arrange


def scattered(count):
    latitude, longitude = np.random.default_rng(0).uniform((-22, -50), (-14, -40), (count, 2)).T
    return Sites.at([f"s{number}" for number in range(count)], latitude, longitude)


def membership(network):
    return [network.sites.ids[block].tolist() for block in network.blocks]


@given(st.integers(1, 120), st.integers(1, 40))
def test_blocks_are_as_few_as_possible_and_ignore_the_order_of_the_list(count, size):
    sites = scattered(count)
    blocks = membership(arrange(sites, size))
    assert sorted(station for block in blocks for station in block) == sorted(sites.ids)
    assert len(blocks) == -(-count // size)
    assert max(map(len, blocks)) <= size
    assert membership(arrange(sites.take(slice(None, None, -1)), size)) == blocks


def test_blocks_are_compact():
    network = arrange(scattered(1600), 100)
    widest = max(network.sites.take(block).distances().max() for block in network.blocks)
    assert widest < 0.35 * network.sites.distances().max()


@given(st.lists(st.sets(st.integers(0, 39), min_size=1), min_size=2, max_size=4))
def test_stations_keep_their_block_as_others_come_and_go(lists):
    sites, saved, before = scattered(40), None, []
    for listed in lists:
        network = arrange(sites.take(np.array(sorted(listed))), 7, saved)
        blocks, saved = membership(network), network.to_json()
        assert all(block[: len(old)] == old for block, old in zip(blocks, before, strict=False))
        assert all(parent < len(before) for parent in network.parents[len(before) :]) if before else True
        assert sorted(np.concatenate(network.blocks)) == list(range(len(network.sites)))
        assert max(map(len, blocks)) <= 7
        before = blocks


def test_stations_that_join_full_blocks_one_by_one_gather_in_compact_blocks():
    sites, saved = scattered(440), None
    for count in range(400, 441):
        network = arrange(sites.take(slice(count)), 100, saved)
        saved = network.to_json()
    assert len(network.blocks) == 8
    assert max(sites.take(block).distances().max() for block in network.blocks) < 0.7 * sites.distances().max()
