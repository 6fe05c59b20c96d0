"""The audit of any fitted model on held-out rows: by group, and for a slice that it fails."""

from .measure import audit
from .result import Audit

__all__ = ["Audit", "audit"]
