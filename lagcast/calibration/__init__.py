"""Judging a method by its retrospective nowcasts, and correcting it by them. The methods share this."""
