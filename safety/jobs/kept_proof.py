"""`export --keep-proof`: a supervisor on standard sensors, together with the certificate that holds its permit."""

from __future__ import annotations

from pathlib import Path

from safety.checking.source import CertificateSource, certificate_digest
from safety.checking.validation import valid_certificate
from safety.execution.cache import Cache
from safety.proofs.certificate import write_certificate
from safety.results import Progress
from safety.supervisor.load import AnySupervisor, supervisor_of_checked
from safety.supervisor.standard.build import permitted
from safety.supervisor.timing import STANDARD, Timing


def supervisor_with_kept_proof(
    certificate: CertificateSource, timing: Timing, path: Path, progress: Progress
) -> AnySupervisor:
    """The supervisor carries the hash of the file that is written, since that is what proves it."""
    timing.require_suits(STANDARD)
    progress("checking the certificate")
    proved = permitted(valid_certificate(certificate), timing, progress=progress)
    written = write_certificate(proved, path.parent, path.name)
    return supervisor_of_checked(proved, certificate_digest(written), timing, Cache.of_user(), STANDARD)
