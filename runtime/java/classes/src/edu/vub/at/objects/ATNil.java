package edu.vub.at.objects;

/** {@code nil}. */
public interface ATNil extends ATObject {}
