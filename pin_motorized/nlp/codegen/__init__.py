"""CasADi functions as source files for the C compiler and the assembler. It writes text, and runs nothing."""
