"""Small helpers that know no model: pytrees, checks, linear algebra and atomic writes."""
