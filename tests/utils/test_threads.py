import builtins
import io
import os

from simstudy._utils.threads import available_cores


def test_a_containers_cpu_quota_bounds_the_cores(monkeypatch):
    quota, exists, opened = "/sys/fs/cgroup/cpu.max", os.path.exists, open
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
    monkeypatch.setattr(
        builtins, "open", lambda path, *a, **k: io.StringIO("300000 100000") if path == quota else opened(path, *a, **k)
    )
    assert available_cores() == 3
