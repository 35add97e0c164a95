"""Neural networks that stand in for a model while a sampler explores."""
