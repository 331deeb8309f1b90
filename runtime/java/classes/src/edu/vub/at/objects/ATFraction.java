package edu.vub.at.objects;

/** A fraction. */
public interface ATFraction extends ATObject {}
