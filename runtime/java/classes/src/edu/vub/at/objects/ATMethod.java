package edu.vub.at.objects;

/** A method. */
public interface ATMethod extends ATObject {}
