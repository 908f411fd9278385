"""The features follow the engine, not the format."""

from ...core.features.engine import engine_features as features

__all__ = ["features"]
