"""API keys, the owners that they stand for, and the browser sessions made from them."""

import hashlib
import hmac
import time
from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import SecretStr

SESSION_COOKIE = "chainyard_session"
SESSION_SECONDS = 12 * 3600
NOBODY = ""  # owns everything made while the service has no keys


@dataclass(frozen=True)
class _Key:
    digest: bytes
    owner: str
    session_secret: bytes

    def sign(self, expiry: str) -> str:
        return f"{expiry}.{hmac.new(self.session_secret, expiry.encode(), 'sha256').hexdigest()}"


def _derive(key: bytes) -> _Key:
    """The owner is stored with each job, so it comes from a slow hash: a short key stays hard to guess."""
    stretched = hashlib.pbkdf2_hmac("sha256", key, b"chainyard owner", 100_000)
    owner, secret = (hmac.digest(stretched, purpose, "sha256") for purpose in (b"owner", b"session"))
    return _Key(hashlib.sha256(key).digest(), owner[:16].hex(), secret)


class KeyRing:
    """Every comparison takes the same time, and every key is compared."""

    def __init__(self, keys: Sequence[SecretStr]) -> None:
        self._keys = [_derive(key.get_secret_value().encode()) for key in keys]

    def __bool__(self) -> bool:
        return bool(self._keys)

    def _find(self, offered: bytes) -> _Key | None:
        digest = hashlib.sha256(offered.strip()).digest()
        matches = [key for key in self._keys if hmac.compare_digest(key.digest, digest)]
        return matches[0] if matches else None

    def owner_of_key(self, offered: bytes) -> str | None:
        key = self._find(offered)
        return None if key is None else key.owner

    def new_session(self, offered: bytes) -> str | None:
        """A token that any of the service's machines can check, and that reveals no key."""
        key = self._find(offered)
        return None if key is None else key.sign(str(int(time.time()) + SESSION_SECONDS))

    def owner_of_session(self, token: str) -> str | None:
        expiry = token.partition(".")[0]
        matches = [
            key for key in self._keys if hmac.compare_digest(key.sign(expiry).encode(), token.encode())
        ]
        return matches[0].owner if matches and int(expiry) > time.time() else None
