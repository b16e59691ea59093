"""Why a trip got its answer, and which features matter overall. Nothing here changes a model."""
