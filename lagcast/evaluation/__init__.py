"""How well nowcasts do: backtests, scores, and the simulator that supplies known truths."""
