package edu.vub.at.objects.grammar;

import edu.vub.at.objects.ATObject;

/** The syntax tree of a body. */
public interface ATBegin extends ATObject {}
