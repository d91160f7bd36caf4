import struct
import tracemalloc

import datasketches
import mmh3
import numpy as np
import pytest

import sketchlib
from sketchlib.errors import CorruptError, IncompatibleError, InputError, SketchError
from sketchlib.sketches.theta import read_theta, seed_hash, write_theta

NO_THRESHOLD = 2**64 - 1
LISTED = {10_000: (5324, 10_013.2), 100_000: (4285, 97_891.8), 1_000_000: (6560, 1_002_714.7)}


def their_sketch(size, *, seed=9001, rate=1.0, ordered=True, lg_k=6):
    sketch = datasketches.update_theta_sketch(lg_k, rate, seed)
    for number in range(size):
        sketch.update(number)
    return sketch.compact(ordered)


def packed_by_hand(gaps, width):
    """The plain twin of the packing kernels: an exact sketch of serial version 4."""
    bits = "".join(f"{gap:0{width}b}" for gap in gaps)
    bits += "0" * (-len(bits) % 8)
    header = bytes([1, 4, 3, width, 1, 0x1A, 0xCC, 0x93, len(gaps)])
    return header + int(bits, 2).to_bytes(len(bits) // 8, "big")


def test_every_public_file_loads_with_its_listed_estimate(shared_data):
    files = sorted((shared_data / "theta").glob("*.sk"))
    assert len(files) == 30
    for file in files:
        hashes, threshold = read_theta(file.read_bytes(), 9001)
        if "no_entries" in file.name:
            assert len(hashes) == 0
            assert threshold / 2**64 == pytest.approx(0.01)
            continue
        size = int(file.name.split("_")[-2][1:])
        kept, estimate = LISTED.get(size, (size, size))
        assert len(hashes) == kept, file.name
        assert (threshold == NO_THRESHOLD) == (size not in LISTED)
        assert len(hashes) * 2**64 / threshold == pytest.approx(estimate, abs=0.05)


def test_public_files_of_the_cpp_library_are_written_back_byte_for_byte(shared_data):
    files = sorted((shared_data / "theta").glob("*_cpp.sk"))
    assert len(files) == 15
    for file in files:
        data = file.read_bytes()
        compressed = "compressed" in file.name
        assert write_theta(*read_theta(data, 9001), 9001, compressed=compressed) == data, file.name


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    ("size", "rate"), [(0, 1), (1, 1), (2, 1), (50, 1), (5000, 1), (1, 0.001), (20, 0.1)]
)
def test_every_regime_matches_the_package(size, rate, compressed):
    theirs = their_sketch(size, rate=rate)
    data = theirs.serialize(compressed)
    hashes, threshold = read_theta(data, 9001)
    assert (hashes >> np.uint64(1)).tolist() == list(theirs)
    assert threshold >> 1 == theirs.theta64
    assert write_theta(hashes, threshold, 9001, compressed=compressed) == data


def test_unordered_hashes_are_sorted():
    unordered = their_sketch(5000, ordered=False)
    assert list(unordered) != sorted(unordered)
    hashes, _ = read_theta(unordered.serialize(), 9001)
    assert (hashes >> np.uint64(1)).tolist() == sorted(unordered)


@pytest.mark.parametrize("width", range(1, 64))
def test_every_gap_width(width):
    random = np.random.default_rng(width)
    # Counts on both sides of the blocks of eight that DataSketches packs at once.
    for count in (2, 7, 8, 9, 16, 27):
        largest = min(2**width - 1, 2**62 // (count + 1))
        gaps = [int(random.integers(1, largest, endpoint=True)) for _ in range(count)]
        gaps[random.integers(count)] |= 1 << width - 1
        data = packed_by_hand(gaps, width)
        hashes, threshold = read_theta(data, 9001)
        expected = np.cumsum(gaps).tolist()
        assert (hashes >> np.uint64(1)).tolist() == expected
        assert list(datasketches.compact_theta_sketch.deserialize(data)) == expected
        assert write_theta(hashes, threshold, 9001, compressed=True) == data


@pytest.mark.parametrize("seed", [0, 1, 9001, 2**40 + 7, 2**64 - 1])
def test_seed_hash_is_murmur3_of_the_seed(seed):
    assert seed_hash(seed) == mmh3.hash64(struct.pack("<Q", seed), 0, signed=False)[0] & 0xFFFF


def test_another_seed_is_refused_unless_the_sketch_is_empty():
    data = their_sketch(10, seed=5).serialize()
    assert len(read_theta(data, 5)[0]) == 10
    with pytest.raises(IncompatibleError, match="seed 9001 has 0x93cc"):
        read_theta(data, 9001)
    assert len(read_theta(their_sketch(0, seed=5).serialize(), 9001)[0]) == 0


def test_an_odd_threshold_keeps_the_hash_just_below_it():
    data = write_theta(np.array([2, 10], np.uint64), 11, 9001)
    assert read_theta(data, 9001)[0].tolist() == [2, 10]


def test_zero_padding_is_ignored():
    assert len(read_theta(their_sketch(10).serialize() + bytes(40), 9001)[0]) == 10


def changed(data, position, replacement):
    return data[:position] + replacement + data[position + len(replacement) :]


SAMPLED = their_sketch(5000).serialize()
PACKED = their_sketch(5000).serialize(True)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "too few"),
        (SAMPLED[:20], "inside its header"),
        (SAMPLED[:-1], "bytes, but it has"),
        (SAMPLED + b"x", "bytes, but it has"),
        (changed(SAMPLED, 0, b"\x09"), "9 words"),
        (changed(SAMPLED, 1, b"\x05"), "serial version 5"),
        (changed(SAMPLED, 2, b"\x02"), r"compact\(\)"),
        (changed(SAMPLED, 5, b"\x1e"), "marked empty"),
        (changed(SAMPLED, 5, b"\x1b"), "flags"),
        (changed(SAMPLED, 16, bytes(8)), "theta is not"),
        (changed(SAMPLED, 16, struct.pack("<Q", 99)), "between 0 and its theta"),
        (changed(SAMPLED, 24, bytes(8)), "between 0 and its theta"),
        (changed(SAMPLED, 24, SAMPLED[32:40]), "repeated"),
        (changed(PACKED, 3, b"\x40"), "gaps of 64 bits"),
        (changed(PACKED, 3, b"\x00"), "gaps of 0 bits"),
        (changed(PACKED, 4, b"\x05"), "count of 5 bytes"),
        (packed_by_hand([2**63 - 1] * 2 + [9], 63), "out of order"),
        (datasketches.hll_sketch(8).serialize_compact(), "HLL"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named(data, reason):
    with pytest.raises(CorruptError, match=reason):
        read_theta(data, 9001)


def test_text_is_not_a_sketch():
    with pytest.raises(InputError, match="bytes, not str"):
        read_theta("AQMDAAAezJM=", 9001)


@pytest.mark.parametrize("count", [2**27, 2**32 - 1])
def test_a_claimed_size_is_checked_before_allocation(count):
    claim = struct.pack("<I", count)
    tracemalloc.start()
    try:
        for data in (changed(SAMPLED, 8, claim), changed(changed(PACKED, 4, b"\x04"), 16, claim)):
            with pytest.raises(CorruptError, match=f"{count:,} hashes"):
                read_theta(data, 9001)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_fuzzed_bytes_are_refused_or_are_a_valid_sketch(monkeypatch):
    from sketchlib.sketches import theta

    # Uncompiled, the kernel raises IndexError where it would read out of bounds.
    monkeypatch.setattr(theta, "_unpack", theta._unpack.py_func)
    random = np.random.default_rng(0)
    seeds = [
        their_sketch(size, lg_k=5).serialize(compressed)
        for size in (0, 1, 9, 300)
        for compressed in (False, True)
    ]
    accepted = 0
    for _ in range(10_000):
        data = bytearray(seeds[random.integers(len(seeds))])
        for _ in range(random.integers(1, 4)):
            reach = len(data) if random.random() < 0.3 else min(len(data), 24)
            data[random.integers(reach)] = random.integers(256)
        if random.random() < 0.2:
            data = data[: random.integers(len(data))]
        try:
            with np.errstate(over="ignore"):
                hashes, threshold = read_theta(data, 9001)
        except SketchError:
            continue
        accepted += 1
        assert len(hashes) <= 8 * len(data)
        assert hashes.tolist() == sorted(set(hashes.tolist()))
        assert all(0 < value < threshold for value in hashes.tolist())
    assert 100 < accepted < 5000


def test_a_hash_of_zero_is_left_out_as_datasketches_leaves_it_out():
    peer = datasketches.update_theta_sketch(12, 1.0, 8)  # under seed 8, the integer 0 hashes to 0
    for id in range(10):
        peer.update(id)
    ours = sketchlib.BottomK.from_ids(range(10), hash="datasketches", seed=8)
    assert ours.to_theta() == peer.compact().serialize()
