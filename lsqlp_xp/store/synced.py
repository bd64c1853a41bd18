"""A Zarr store on a local disk whose writes last through a power cut. This module needs zarr."""

import asyncio
import os
import uuid
from pathlib import Path

from zarr.core.buffer import Buffer
from zarr.storage import LocalStore

from ..formats.saving import sync_file, sync_folder


class SyncedStore(LocalStore):
    """Each write is on the disk when it returns, and a power cut leaves the old file or the new.

    Zarr renames a file into place without syncing it, so a power cut could leave it empty. That
    would also lose the copies that were saved earlier in the same chunk.
    """

    async def set(self, key: str, value: Buffer) -> None:
        staged = f"{key}.{uuid.uuid4().hex}.partial"
        await super().set(staged, value)
        await asyncio.to_thread(self._commit, staged, key)

    def _commit(self, staged: str, key: str) -> None:
        try:
            sync_file(self.root / staged)
            os.replace(self.root / staged, self.root / key)
        finally:
            (self.root / staged).unlink(missing_ok=True)
        for folder in Path(key).parents:  # Any of them may be new.
            sync_folder(self.root / folder)
