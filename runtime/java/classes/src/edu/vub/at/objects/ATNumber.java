package edu.vub.at.objects;

/** A whole number. */
public interface ATNumber extends ATObject {}
