package edu.vub.at.objects.coercion;

import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;

/** Marks an interface method whose call from another thread becomes a turn that nobody waits for. */
@Retention(RetentionPolicy.RUNTIME)
public @interface Async {}
