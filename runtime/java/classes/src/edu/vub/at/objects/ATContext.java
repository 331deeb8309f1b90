package edu.vub.at.objects;

/** The scope and the receiver with which code runs. */
public interface ATContext extends ATObject {}
