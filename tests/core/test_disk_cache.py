import os

from openmix.core import disk_cache


def test_the_least_recently_used_entries_are_pruned_and_no_other_file(tmp_path, monkeypatch):
    for age, key in enumerate(["recent", "unused", "old but read again"]):
        before = set(tmp_path.iterdir())
        disk_cache.write(tmp_path, key, bytes(1000))
        (entry,) = set(tmp_path.iterdir()) - before
        os.utime(entry, (10**9 - 10 * age,) * 2)

    foreign = tmp_path / "notes.openmix"
    foreign.write_bytes(bytes(9000))
    os.utime(foreign, (10**8,) * 2)
    assert disk_cache.read(tmp_path, "old but read again") == bytes(1000)

    monkeypatch.setattr(disk_cache, "MOST_BYTES", 2500)
    disk_cache._prune.cache_clear()  # as in a new process
    disk_cache.write(tmp_path, "new", b"")

    keys = ["new", "recent", "unused", "old but read again"]
    assert [key for key in keys if disk_cache.read(tmp_path, key) is None] == ["unused"]
    assert foreign.exists()
