package edu.vub.at.objects;

/** A text. */
public interface ATText extends ATObject {}
