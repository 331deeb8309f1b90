package edu.vub.at.objects;

/** A field. */
public interface ATField extends ATObject {}
