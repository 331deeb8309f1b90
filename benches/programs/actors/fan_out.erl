%% The twin of fan_out.at.
-module(fan_out).
-export([main/0]).

-define(DEFAULT_SIZE, 800).

-spec main() -> no_return().
main() ->
    Size =
        case init:get_plain_arguments() of
            [] -> ?DEFAULT_SIZE;
            [Argument] -> list_to_integer(Argument)
        end,
    io:format("size ~b: ~b~n", [Size, run(Size)]),
    halt().

-spec run(pos_integer()) -> integer().
run(Size) ->
    Workers = 8,
    Jobs = Size * 10,
    [assign(spawn_link(fun worker/0)) || _ <- lists:seq(1, Workers)],
    collect(Jobs - Workers, Jobs, 0).

-spec assign(pid()) -> term().
assign(Worker) ->
    Worker ! {work, 2000, self()}.

-spec collect(integer(), integer(), integer()) -> integer().
collect(_, 0, Total) ->
    Total;
collect(Unassigned, Awaited, Total) ->
    receive
        {collect, Primes, Worker} ->
            303 = Primes,
            Unassigned > 0 andalso assign(Worker),
            collect(Unassigned - 1, Awaited - 1, Total + Primes)
    end.

-spec worker() -> no_return().
worker() ->
    receive
        {work, Limit, Master} -> Master ! {collect, count_primes(Limit, 0), self()}
    end,
    worker().

-spec count_primes(integer(), integer()) -> integer().
count_primes(1, Primes) ->
    Primes;
count_primes(N, Primes) ->
    case is_prime(N, 2) of
        true -> count_primes(N - 1, Primes + 1);
        false -> count_primes(N - 1, Primes)
    end.

-spec is_prime(integer(), integer()) -> boolean().
is_prime(N, Divisor) when Divisor * Divisor > N -> true;
is_prime(N, Divisor) when N rem Divisor =:= 0 -> false;
is_prime(N, Divisor) -> is_prime(N, Divisor + 1).
