package edu.vub.at;

import ambienttalk.bridge.Host;
import edu.vub.at.eval.Evaluator;
import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.exceptions.XIOProblem;
import edu.vub.at.exceptions.XIllegalOperation;
import edu.vub.at.exceptions.XParseError;
import edu.vub.at.exceptions.XTypeMismatch;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.natives.NATNil;
import java.io.File;
import java.io.IOException;
import java.io.PrintStream;

/** An AmbientTalk VM inside a Java program. Each evaluation sees the definitions of the earlier ones. */
public abstract class EmbeddableAmbientTalk {
    final int vm;

    EmbeddableAmbientTalk(String[] arguments) throws InterpreterException {
        try {
            vm = Host.start(arguments);
        } catch (UnsatisfiedLinkError notHosted) {
            throw new XIllegalOperation("run this program with `iat --java-main`, and not with `java`");
        }
    }

    /** Evaluates {@code script} and prints its value. After an error, prints what the handler answers. */
    public void evalAndPrint(String script, PrintStream output) {
        output.println(parseSendAndPrint(script));
    }

    /** Evaluates {@code script}, and answers its value as an object that implements {@code type}. */
    public Object evalAndWrap(String script, Class<?> type) throws XTypeMismatch, XIllegalOperation {
        return wrap("<Java>", script, type);
    }

    /** The same for the code in a file. */
    public Object evalAndWrap(File source, Class<?> type) throws XTypeMismatch, XIllegalOperation, XIOProblem {
        try {
            return wrap(source.getPath(), Evaluator.loadContentOfFile(source), type);
        } catch (IOException problem) {
            throw new XIOProblem(problem);
        }
    }

    private Object wrap(String name, String script, Class<?> type) throws XTypeMismatch, XIllegalOperation {
        try {
            return Host.wrap(vm, name, script, type);
        } catch (XParseError error) {
            throw new XIllegalOperation(error.getMessage(), error);
        }
    }

    /** What {@link #evalAndPrint} prints. */
    protected String parseSendAndPrint(String script) {
        try {
            return Host.evaluate(vm, script);
        } catch (XParseError error) {
            return String.valueOf(handleParseError(script, error));
        } catch (InterpreterException error) {
            return String.valueOf(handleATException(script, error));
        }
    }

    /** Reports that {@code script} does not parse, and answers what stands for its value. */
    protected ATObject handleParseError(String script, XParseError error) {
        System.err.println(error.getMessage());
        return NATNil.NIL;
    }

    /** Reports that {@code script} has raised an exception, and answers what stands for its value. */
    protected ATObject handleATException(String script, InterpreterException error) {
        System.err.println(error.getMessage());
        return NATNil.NIL;
    }

    /** Ends the process. It is for subclasses: these classes throw instead. */
    protected void abort(String message, Exception cause) {
        System.err.println(message);
        System.exit(1);
    }
}
