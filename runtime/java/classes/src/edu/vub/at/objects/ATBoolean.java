package edu.vub.at.objects;

/** A boolean. */
public interface ATBoolean extends ATObject {}
