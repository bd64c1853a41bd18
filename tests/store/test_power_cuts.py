"""A store after a power cut, and the user's own files in and beside it."""

import errno
import os
import shutil
import stat
import threading
from pathlib import Path

import numpy as np
import pytest
from plans import FACTORY_OUTPUTS, factory
from support import ROOT, assert_same, failing_model, feed

import lsqlp_xp as lx
from lsqlp_xp.store import disk, folder


@pytest.fixture
def out(tmp_path):
    (tmp_path / "disk").mkdir()
    return tmp_path / "disk/run.zarr"


class PowerCuts:
    """Records what a power cut would leave under a folder, after each sync and each rename.

    A file holds only what it held when it was last synced, and is otherwise empty. Names are lost
    in three ways: every folder is as it was when last synced, or none is, or all but `progress`.
    A rename is atomic, so syncing either of its two folders makes it last in both.
    """

    def __init__(self, root, monkeypatch):
        self.root = root
        self.lock = threading.RLock()
        self.held = {}  # Open descriptors keep the system from using an inode's number again.
        self.synced = {}
        self.renames = []
        self.remains = []
        self.is_recording = False
        monkeypatch.setattr(os, "fsync", self.fsync)
        for name in ("rename", "replace"):
            monkeypatch.setattr(os, name, self.recorded(getattr(os, name)))

    def recorded(self, rename):
        def call(*arguments):
            with self.lock:
                rename(*arguments)
                self.renames.append({self.inode(Path(own).parent) for own in arguments})
                self.record()

        return call

    def inode(self, path):
        number = path.stat().st_ino
        if number not in self.held:
            self.held[number] = os.open(path, os.O_RDONLY)
        return number

    def listing(self, number):
        names = {}
        for name in os.listdir(self.held[number]):
            if not name.endswith(".partial"):
                names[name] = self.inode(Path(f"/dev/fd/{self.held[number]}/{name}"))
        return names

    def is_folder(self, number):
        return stat.S_ISDIR(os.fstat(self.held[number]).st_mode)

    def fsync(self, descriptor):
        with self.lock:
            path = Path(f"/dev/fd/{descriptor}")
            number = self.inode(path)
            self.synced[number] = self.listing(number) if path.is_dir() else path.read_bytes()
            for folders in [own for own in self.renames if number in own]:
                self.synced |= {own: self.listing(own) for own in folders}
                self.renames.remove(folders)
            self.record()

    def tree(self, number, has_all_names, name=""):
        if not self.is_folder(number):
            return self.synced.get(number, b"")
        names = self.listing(number) if has_all_names(name) else self.synced.get(number, {})
        return {own: self.tree(inner, has_all_names, own) for own, inner in names.items()}

    def record(self):
        if not self.is_recording:
            return
        for has_all_names in (lambda _: False, lambda _: True, lambda name: name == "progress"):
            left = self.tree(self.inode(self.root), has_all_names)
            # A draft matters only once it holds the store that is being replaced.
            left = {k: v for k, v in left.items() if not k.startswith(".") or "old" in v}
            if left not in self.remains:
                self.remains.append(left)

    def after_the_last_sync(self):
        return self.tree(self.inode(self.root), lambda _: False)


def restore(tree, path):
    if isinstance(tree, bytes):
        path.write_bytes(tree)
        return
    path.mkdir()
    for name, inner in tree.items():
        restore(inner, path / name)


@pytest.fixture
def cuts(out, monkeypatch):
    if not Path("/proc/self/fd").is_dir():
        pytest.skip("the simulation needs Linux")
    monkeypatch.setattr(disk, "SAVE_SECONDS", -1)
    monkeypatch.setattr("lsqlp_xp.store.format.COPIES_PER_FILE", 150)
    cuts = PowerCuts(out.parent, monkeypatch)
    yield cuts
    for descriptor in cuts.held.values():
        os.close(descriptor)


@pytest.mark.slow
def test_a_power_cut_at_any_moment_loses_no_saved_copy(out, cuts, tmp_path):
    """Each save but the first rewrites a chunk that holds saved copies."""
    want = feed(300, chunk=100)

    def check_saved(done, _):
        restore(cuts.after_the_last_sync(), tmp_path / f"saved-{done}")
        assert lx.load(tmp_path / f"saved-{done}" / out.name).samples == done

    cuts.is_recording = True
    feed(200, out=out, chunk=100, progress=check_saved)
    feed(300, out=out, chunk=100, progress=check_saved, resume=True)
    cuts.is_recording = False
    counts = set()
    for k, tree in enumerate(cuts.remains):
        restore(tree, tmp_path / str(k))
        store = tmp_path / str(k) / out.name
        if store.exists():
            left = lx.load(store)
            counts.add(left.samples)
            for field in ("status", "fun", "x"):
                np.testing.assert_array_equal(
                    getattr(left, field), getattr(want, field)[: left.samples]
                )
        if k % 8 == 0:
            assert_same(feed(300, out=store, chunk=100, resume=True), want)
    assert counts == {0, 100, 200, 300}


@pytest.mark.slow
def test_a_power_cut_during_a_replacement_leaves_one_whole_store(out, cuts, tmp_path):
    want = {seed: feed(50, seed=seed).fun for seed in (0, 1)}
    feed(50, out=out)
    (out / "notes.txt").write_text("mine")
    folder.sync_file(out / "notes.txt")
    folder.sync_folder(out)
    cuts.is_recording = True
    feed(50, out=out, overwrite=True, seed=1)
    cuts.is_recording = False
    found = set()
    for k, tree in enumerate(cuts.remains):
        restore(tree, tmp_path / str(k))
        store = tmp_path / str(k) / out.name
        with disk.locked(store):
            left = lx.load(store)
        np.testing.assert_array_equal(left.fun, want[left.seed][: left.samples])
        assert (store / "notes.txt").read_text() == "mine"
        assert not list(store.parent.glob(".*"))
        found.add((left.seed, left.samples))
    assert found == {(0, 50), (1, 0), (1, 50)}


def test_new_folders_above_a_store_are_synced(out, cuts, tmp_path):
    feed(10, out=out.parent / "a/b/run.zarr")
    restore(cuts.after_the_last_sync(), tmp_path / "left")
    assert lx.load(tmp_path / "left/a/b/run.zarr").samples == 10


def test_a_damaged_file_past_the_saved_copies_does_not_stop_a_run(out, monkeypatch):
    monkeypatch.setattr("lsqlp_xp.store.format.COPIES_PER_FILE", 100)
    feed(100, out=out)
    for name in ("status", "objective"):
        (out / name / "c/1").write_bytes(b"\0" * 9)
    assert_same(feed(150, out=out, chunk=30, resume=True), feed(150), 1e-12)


def test_the_files_of_every_kind_of_store_are_known_to_be_ours(out):
    """A group or array that is missing from the lists in store/folder.py fails here."""
    model = failing_model()
    studies = [
        (*factory(), {"outputs": FACTORY_OUTPUTS, "commit": "sell_*_q1"}),
        (model, None, {"scenarios": model.replace(c=np.eye(4) + 2)}),
        (lx.example("sensor"), None, {}),
    ]
    for model, noise, options in studies:
        lx.study(model, noise, 4, device="cpu", out=out, overwrite=True, **options)
        assert folder.foreign_entries(out) == []
    for store in (ROOT / "tests/stores").glob("*.zarr"):
        assert folder.foreign_entries(store) == []


@pytest.mark.parametrize("how", ["resume", "overwrite"])
def test_the_users_files_in_a_store_are_kept(out, how):
    feed(10, out=out)
    out.chmod(0o750)
    mine = ["notes.txt", "thesis.partial", "x/c/0/0.bak", "model/why.md", "outputs/a/b", "my/c/0"]
    for name in mine:
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_text(name)
    (out / "link").symlink_to("my")
    litter = out / f"status/c/0.{'a' * 32}.partial"
    litter.touch()
    assert feed(20, out=out, **{how: True}).samples == 20
    assert [(out / name).read_text() for name in mine] == mine
    assert (out / "link").is_symlink()
    assert not litter.exists()
    assert stat.S_IMODE(out.stat().st_mode) == 0o750


def test_a_users_file_whose_name_the_new_store_needs_is_kept(out):
    want = feed(10, out=out).fun
    (out / "regret").write_text("mine")
    with pytest.raises(ValueError, match="regret is no part of a study"):
        feed(10, out=out, overwrite=True, commit="maize")
    assert (out / "regret").read_text() == "mine"
    np.testing.assert_array_equal(lx.load(out).fun, want)


def test_a_users_file_with_the_name_of_the_lock_is_kept(tmp_path):
    (tmp_path / "poetry.lock").write_text("mine")
    with pytest.raises(ValueError, match="give the store another name"):
        feed(10, out=tmp_path / "poetry")
    assert (tmp_path / "poetry.lock").read_text() == "mine"


def test_a_replacement_that_fails_halfway_puts_the_old_store_back(out, monkeypatch):
    want = feed(10, out=out).fun
    rename = os.rename

    def failing(source, target):
        if Path(source).name == "new":
            raise OSError(errno.ENOSPC, "No space left on device")
        rename(source, target)

    monkeypatch.setattr(os, "rename", failing)
    with pytest.raises(OSError, match="No space left"):
        feed(20, out=out, overwrite=True, seed=1)
    np.testing.assert_array_equal(lx.load(out).fun, want)
    assert not list(out.parent.glob(".*"))


def test_a_draft_is_not_emptied_into_a_folder_that_took_the_stores_place(out):
    feed(10, out=out)
    draft = out.with_name(f".{out.name}.{'a' * 32}")
    (draft / "new").mkdir(parents=True)
    shutil.move(out, draft / "old")
    out.write_text("mine")
    with pytest.raises(ValueError, match="move that study elsewhere"):
        feed(10, out=out, overwrite=True)
    assert (out.read_text(), lx.load(draft / "old").samples) == ("mine", 10)
