"""From a history to served quantiles. Begin with `engine.nowcast` and `stages.STAGES`."""
