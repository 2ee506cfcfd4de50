"""The permit: the test that an estimate must pass for the turbine to run on, with a proof that the checker decides."""

from safety.supervisor.permit.build import with_permit
from safety.supervisor.permit.reading import Permit, permit_of

__all__ = ["Permit", "permit_of", "with_permit"]
