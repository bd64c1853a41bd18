"""The cache of compiled GPU kernels, with a stand-in for the compiler."""

from types import SimpleNamespace

from lsqlp_xp.kernels.compiler import compiled_file


def test_a_kernel_is_compiled_again_only_if_its_code_would_differ(monkeypatch, tmp_path):
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "new"))
    calls = []

    def code_for(source="text", options=("-Da",), capability="90", version=(13, 0)):
        def compile_using_nvrtc(*given):
            calls.append(given)
            return f"code {len(calls)}".encode(), {}

        cuda = SimpleNamespace(
            Device=lambda: SimpleNamespace(compute_capability=capability),
            nvrtc=SimpleNamespace(getVersion=lambda: version),
            compiler=SimpleNamespace(compile_using_nvrtc=compile_using_nvrtc),
        )
        return compiled_file(SimpleNamespace(cuda=cuda), source, options).read_text()

    changes = [{}, {"source": "new"}, {"options": ()}, {"capability": "80"}, {"version": (13, 1)}]
    assert [code_for(**change) for change in changes * 2] == [f"code {k}" for k in range(1, 6)] * 2
    assert calls[0] == ("text", ("-Da",))
    assert len(list((tmp_path / "new").iterdir())) == 5
