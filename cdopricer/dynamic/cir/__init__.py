"""A CIR intensity seen only through default times (Leijdekker 2010, chapter 2)."""
