"""The Python client's connection, with advice in the command line's terms."""

from app.cli.console import Failure
from app.cli.request import Document, Upload
from chainyard.connection import Connection


class Client(Connection):
    KEY_ADVICE = "give --api-key, or set CHAINYARD_API_KEY"

    def upload(self, upload: Upload) -> Document:
        try:
            return self.add_dataset(upload.name, upload.content, upload.options)
        except Failure as failure:
            hint = "\nGive such an option as --read NAME=VALUE." if "=" in str(failure) else ""
            raise Failure(f"{upload.name}: {failure}{hint}") from None
