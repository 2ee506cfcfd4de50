"""A checked certificate's supervisor, kept in the cache because checking a whole span is slow."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Literal, TypeAlias, overload

from polymodels.errors import InputError
from safety.checking.source import CertificateSource, certificate_digest, load_certificate
from safety.checking.validation import valid_certificate
from safety.execution.cache import Cache, content_key
from safety.proofs.certificate import Certificate
from safety.results import Progress, silent
from safety.supervisor.build import build_supervisor
from safety.supervisor.runtime import Supervisor
from safety.supervisor.timing import DEFAULT_TIMING, IDEAL, Timing

if TYPE_CHECKING:
    from safety.supervisor.standard.runtime import StandardSupervisor

AnySupervisor: TypeAlias = "Supervisor | StandardSupervisor"


@overload
def load_supervisor(certificate: CertificateSource, timing: Timing = ..., cache: Cache | None = ...) -> Supervisor: ...
@overload
def load_supervisor(
    certificate: CertificateSource,
    timing: Timing = ...,
    cache: Cache | None = ...,
    *,
    sensors: Literal["standard"],
    progress: Progress = ...,
) -> StandardSupervisor: ...
@overload
def load_supervisor(
    certificate: CertificateSource,
    timing: Timing = ...,
    cache: Cache | None = ...,
    *,
    sensors: str,
    progress: Progress = ...,
) -> AnySupervisor: ...
def load_supervisor(
    certificate: CertificateSource,
    timing: Timing = DEFAULT_TIMING,
    cache: Cache | None = None,
    *,
    sensors: str = IDEAL,
    progress: Progress = silent,
) -> AnySupervisor:
    """Check the certificate and build its supervisor, unless the cache (by default the user's) has done so.

    With `sensors="standard"` it is a `StandardSupervisor`, which estimates the state from a turbine's own sensors.
    """
    timing.require_suits(sensors)
    cache = Cache.of_user() if cache is None else cache
    digest = certificate_digest(certificate)
    checked_key, key = _keys(digest, timing, sensors)
    with suppress(LookupError, TypeError, ValueError, AttributeError, InputError):  # a damaged entry is a miss
        if sensors == IDEAL:
            return Supervisor.from_json(cache.get(key))
        from safety.supervisor.standard.runtime import StandardSupervisor

        return StandardSupervisor.from_json(cache.get(key))
    if cache.get(checked_key) is True:
        content = load_certificate(certificate)
    else:
        progress("checking the certificate")
        content = valid_certificate(certificate)
    if not isinstance(certificate, dict) and certificate_digest(certificate) != digest:
        raise InputError(f"{certificate}: the file changed while it was being read")
    return supervisor_of_checked(content, digest, timing, cache, sensors, progress)


def supervisor_of_checked(
    certificate: Certificate,
    digest: str,
    timing: Timing,
    cache: Cache,
    sensors: str = IDEAL,
    progress: Progress = silent,
) -> AnySupervisor:
    """For a caller that has just checked the certificate itself."""
    checked_key, key = _keys(digest, timing, sensors)
    cache.put(checked_key, True)
    supervisor: AnySupervisor
    if sensors == IDEAL:
        supervisor = build_supervisor(certificate, timing, digest)
    else:
        from safety.supervisor.standard.build import build_standard

        supervisor = build_standard(certificate, timing, digest, progress)
    cache.put(key, supervisor.to_json())
    return supervisor


def _keys(digest: str, timing: Timing, sensors: str) -> tuple[str, str]:
    checked = content_key("checked", digest)
    return checked, content_key(checked, timing.to_json(), sensors)
