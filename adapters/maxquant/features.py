"""The features follow the engine, not the format."""

from ..steps.engine_features import engine_features as features

__all__ = ["features"]
