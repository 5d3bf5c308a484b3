"""Results -> findings, tables and figures -> HTML and PDF. Computes no fit."""
