package edu.vub.at.exceptions;

import ambienttalk.bridge.Convertible;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.ATTypeTag;
import edu.vub.at.objects.natives.NATTypeTag;
import edu.vub.at.objects.symbiosis.JavaObject;

/** An AmbientTalk exception. The subclass {@code XName} is one that is tagged {@code Name}. */
public abstract class InterpreterException extends Exception implements Convertible {
    private static final long serialVersionUID = 1;

    /** What an actor has raised, or null if Java has made this. The VM sets it too. */
    transient ATObject raised;

    public InterpreterException() {}
    public InterpreterException(String message) { super(message); }
    public InterpreterException(Throwable cause) { super(cause); }
    public InterpreterException(String message, Throwable cause) { super(message, cause); }

    /** An exception with any tag. */
    public static InterpreterException forType(ATTypeTag tag, String message) {
        return new InterpreterException(message) {
            private static final long serialVersionUID = 1;

            @Override public ATTypeTag getType() { return tag; }
        };
    }

    /** Its tag. A class of the program's own that does not say otherwise has its superclass's. */
    public ATTypeTag getType() {
        Class<?> own = getClass();
        while (!own.getPackageName().equals(InterpreterException.class.getPackageName())) {
            own = own.getSuperclass();
        }
        NATTypeTag exception = NATTypeTag.atValue("Exception");
        boolean isGeneral = own == InterpreterException.class || own == XAmbienttalk.class;
        return isGeneral ? exception : NATTypeTag.atValue(own.getSimpleName().substring(1), exception);
    }

    /** The value that a handler in AmbientTalk gets. */
    public ATObject getAmbientTalkRepresentation() {
        return raised == null ? JavaObject.wrapperFor(this) : raised;
    }

    /** The name that it is about, or null. */
    ATObject subject() { return null; }

    /** The value that it is about, or null. */
    ATObject culprit() { return null; }

    @Override
    public final Object[] recipe() {
        if (raised != null) return new Object[] {"itself", raised};
        return new Object[] {"exception", getType(), String.valueOf(getMessage()), subject(), culprit()};
    }
}
