import sys
import threading
from contextlib import closing

import pytest

from recon.core.errors import InputError
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.simulation.serving import Endpoint, WireProtocol, open_server
from scanner_drivers.zeromq.keys import key_pair, make_keys, public_key
from scanner_drivers.zeromq.listener import check_exposure
from scanner_drivers.zeromq.settings import ZeroMqSettings
from tests.support.benches import PATIENCE_S, SCANNER, ToneSource, take, true_number


def test_only_listed_keys_get_frames(tmp_path):
    server, listed, stranger = (make_keys(tmp_path / name) for name in ("server", "listed", "stranger"))
    endpoint = Endpoint(WireProtocol.ZMQ, 0, secret_key=server[1], client_keys=[listed[0]])
    ending = threading.Event()
    with open_server(endpoint, SCANNER, lambda: ToneSource(SCANNER), False) as (scanner, port):
        thread = threading.Thread(target=scanner.serve, args=(ending,))
        thread.start()

        def connect(server_key, secret_key):
            keys = {"server_key": server_key, "secret_key": secret_key}
            return closing(
                ZeroMqSettings(host="127.0.0.1", port=port, timeout_s=PATIENCE_S, **keys).create(SCANNER)
            )

        try:
            for keys in ((server[0], stranger[1]), (stranger[0], listed[1]), (None, None)):
                with connect(*keys) as digitizer, pytest.raises(DigitizerError) as caught:
                    digitizer.open()
                assert caught.value.fault is Fault.REFUSED
            with connect(server[0], listed[1]) as digitizer:
                device = digitizer.open()
                digitizer.start(1)
                assert true_number(take(digitizer, 1)[0], device) == 0
        finally:
            ending.set()
            thread.join()


@pytest.mark.parametrize("host", ["0.0.0.0", "192.0.2.1", "eth0", "localhost.example"])
def test_beyond_loopback_both_a_key_and_a_list_are_required(host, tmp_path):
    """The rule alone: nothing is bound."""
    for secret, clients in ((None, []), (tmp_path, []), (None, [tmp_path])):
        with pytest.raises(InputError, match="CURVE"):
            check_exposure(host, secret, clients)
    check_exposure(host, tmp_path, [tmp_path])


def test_key_files(tmp_path):
    public, secret = make_keys(tmp_path / "lab.pc")
    assert public_key(public) == key_pair(secret)[0]
    assert sys.platform == "win32" or secret.stat().st_mode & 0o077 == 0
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "copy").write_text(public.read_text().replace("\n", "\r\n"), encoding)
        assert public_key(tmp_path / "copy") == public_key(public)
    with pytest.raises(InputError, match="holds no secret-key"):
        key_pair(public)
    with pytest.raises(InputError, match="cannot be read"):
        public_key(tmp_path / "absent")
    with pytest.raises(InputError, match="already"):
        make_keys(tmp_path / "lab.pc")
