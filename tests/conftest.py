import pytest

from tests.servers import Server


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """The service that tests share. Leave its settings and its worker alone."""
    with Server(tmp_path_factory.mktemp("service")) as server:
        yield server


@pytest.fixture
def client(service):
    return service.client


@pytest.fixture
def start_service(tmp_path_factory):
    """Starts private services, with settings such as `max_body_bytes=1000`."""
    servers = []

    def start(**settings):
        servers.append(Server(tmp_path_factory.mktemp("private"), **settings).start())
        return servers[-1]

    yield start
    for server in servers:
        server.close()
