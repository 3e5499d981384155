import pytest


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="small sizes: check the answers, not the speed")


@pytest.fixture(scope="session")
def quick(request):
    return request.config.getoption("--quick")
